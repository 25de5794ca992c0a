"""Errors meant for the user: a line or two that names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class BciError(Exception):
    """A check failed or a run broke."""

    exit_status = 1


class InputError(BciError, ValueError):
    """A setting, file, stream or argument cannot be used as it is."""

    exit_status = 2


class PluginError(InputError):
    """A lab's own code has failed."""


def describe(error: BaseException) -> str:
    """Any exception as a sentence."""
    if isinstance(error, BciError):
        return str(error)
    return f"{type(error).__name__}: {error}".rstrip(".: ") + "."


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a misspelt word, or else lists the choices."""
    known = list(choices)
    if close := get_close_matches(word, known, n=1, cutoff=0.7):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {shorten(known)}."


def shorten(names: Iterable[object], most: int = 24) -> str:
    """Names joined by commas, cut off where they would fill the screen."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as 1 electrode or 2 electrodes."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def printable(cell: object) -> str:
    """Text from a file or a stream must not steer the terminal."""
    return "".join(char if char.isprintable() else " " for char in str(cell))
