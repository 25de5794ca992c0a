"""What a page is made of. All text is plain, and the template escapes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """A plot."""

    png_base64: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Table:
    """Rows of cells under a caption."""

    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]


Part = str | Picture | Table
"""A string is a paragraph."""


@dataclass(frozen=True)
class Advice:
    """Something to change."""

    text: str
    setting: str = ""
    """As it is typed after `--set`."""


def number(value: float | None, form: str = ".2f") -> str:
    """With a dash for what is missing, and a proper minus sign."""
    return "–" if value is None or math.isnan(value) else format(value, f"z{form}").replace("-", "−")


def listed(words: Sequence[str]) -> str:
    """Such as a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def clock(seconds: float) -> str:
    """Minutes and seconds."""
    return "{}:{:02d}".format(*divmod(int(seconds), 60))
