"""The six movement variables, and the columns in which a decoder gives them."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bci_rt.config.base import Listed

Variable = Literal["position", "velocity", "speed", "direction", "acceleration", "acceleration_size"]

_STEMS: dict[Variable, str] = {
    "position": "pos",
    "velocity": "vel",
    "speed": "speed",
    "direction": "dir",
    "acceleration": "acc",
    "acceleration_size": "acc_size",
}
VARIABLES = tuple(_STEMS)
SIZES = ("speed", "acceleration_size")


def in_order(variables: Iterable[Variable]) -> tuple[Variable, ...]:
    """Each once, in the order of the output's columns."""
    return tuple(sorted(set(variables), key=VARIABLES.index))


Variables = Annotated[tuple[Variable, ...], Listed, Field(min_length=1), AfterValidator(in_order)]


def columns_of(variables: Iterable[Variable], dims: int) -> tuple[str, ...]:
    """Such as pos_0, pos_1, speed."""
    return tuple(
        _STEMS[variable] + suffix
        for variable in variables
        for suffix in ([""] if variable in SIZES else [f"_{axis}" for axis in range(dims)])
    )


def spans_of(variables: Iterable[Variable], dims: int) -> dict[Variable, slice]:
    """Where each variable lies among those columns."""
    spans = {}
    start = 0
    for variable in variables:
        spans[variable] = slice(start, start + len(columns_of([variable], dims)))
        start = spans[variable].stop
    return spans
