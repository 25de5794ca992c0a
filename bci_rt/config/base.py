"""What every table of settings shares: no unknown keys, any letter case, finite numbers."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from bci_rt.errors import suggest
from bci_rt.limits import MAX_AXES, MAX_RATE_HZ, MAX_WINDOW_S


class Settings(BaseModel):
    """A table of settings."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(f"has no setting {key!r}. {suggest(key, cls.model_fields)}")
        return {key: _fold(value, cls.model_fields[key].annotation) for key, value in table.items()}


def _fold(value: Any, annotation: Any) -> Any:
    """A word from a fixed list, in the list's own letter case."""
    if get_origin(annotation) is Literal and isinstance(value, str):
        choices = {str(choice).lower(): choice for choice in get_args(annotation)}
        return choices.get(value.strip().lower(), value)
    return value


def one_of(find: Callable[[str], type[Settings]]) -> BeforeValidator:
    """Validates a table as the class that its `kind` names."""

    def choose(table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        kind = str(table.get("kind", "")).strip().lower()
        return find(kind).model_validate({**table, "kind": kind})

    return BeforeValidator(choose)


def by_kind(*classes: type[Any]) -> dict[str, Any]:
    """A registry of settings classes, each under the default of its `kind`."""
    return {cls.model_fields["kind"].default: cls for cls in classes}


def _listed(value: Any) -> Any:
    """One value stands for a list of one, and `a,b` for a list of two."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float) else value


def _ascending(band_hz: tuple[float, float]) -> tuple[float, float]:
    if band_hz[0] >= band_hz[1]:
        raise ValueError(f"is {list(band_hz)}, but a band is [low, high] with low below high.")
    return band_hz


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


Listed = BeforeValidator(_listed)
Text = Annotated[str, BeforeValidator(_as_text)]
"""A name, which TOML takes for a number if it is all digits."""
ChannelList = Annotated[tuple[int | str, ...], Listed]
"""Channels by name, or by position counted from 0."""
Readings = Annotated[tuple[float, ...], Listed, Field(min_length=1, max_length=MAX_AXES)]
"""A number for each axis of a controller."""
Hertz = Annotated[float, Field(ge=0, le=MAX_RATE_HZ)]
Band = Annotated[tuple[Hertz, Hertz], Listed, AfterValidator(_ascending)]
Window = Annotated[float, Field(gt=0, le=MAX_WINDOW_S)]
Share = Annotated[float, Field(ge=0, le=1)]
