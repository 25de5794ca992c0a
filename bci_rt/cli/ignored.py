"""Which settings each command heeds, so that no `--set` is passed over in silence."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from bci_rt.cli.output import warn
from bci_rt.errors import printable


class _Use(NamedTuple):
    """A command's use of the settings. A table's name stands for all that is in it."""

    reads: tuple[str, ...]
    recipe: Literal["fitted", "from model", "unused"] = "unused"
    """Where it gets the settings that a model carries with it."""
    apart_from: tuple[str, ...] = ()
    """Those within `reads` that it replaces with its own, or has no use for."""


def _keys(table: str, names: str) -> tuple[str, ...]:
    return tuple(f"{table}.{name}" for name in names.split())


_CONTROLLER = _keys("hand", "stream channels profile centre reach")
_AMPLIFIER = _keys("signal", "stream profile counter spike_channels")
_READING = (
    *_AMPLIFIER,
    *_CONTROLLER,
    *_keys("signal", "include rate_hz"),
    *_keys("file", "rate_hz unit events events_at"),
)
_DECODING = (*_READING, "signal.exclude")
_SESSION = ("signal.exclude", "task", "blocks", "cursor", "click", "adapt", "texts", "hand.sets")
_LIVE = (*_SESSION, "signal", "hand", "lsl", "publish", "record", "realtime")
_FINDING_LAST = _keys("record", "folder subject")
_RIG = (
    "sim",
    "task",
    "click.calibrate",
    "cursor.speed",
    "hand.sets",
    *_keys("signal", "electrodes spike_channels"),
)
_CLIENT = _keys("publish", "host port keys open_state")
_TUNING = ("task", *_keys("click", "calibrate refractory_s"), *_keys("cursor", "tune max_speed follows"))

_USES = {
    "run": _Use(_LIVE, "fitted"),
    "demo": _Use(
        (*_LIVE, "sim"), "fitted", ("signal.stream", "signal.wait_s", "hand.stream", "lsl", "record.folder")
    ),
    "bench": _Use(
        (*_SESSION, *_RIG, "lsl.markers", "publish", "record.buffer_mb", "realtime"),
        "fitted",
        ("signal.exclude", "blocks", "publish.port"),
    ),
    "rehearse": _Use((*_SESSION, *_RIG, *_FINDING_LAST), "fitted", ("click.button",)),
    "sim": _Use((*_RIG, *_AMPLIFIER, *_CONTROLLER, *_CLIENT, "click.button", "lsl.scope", "step_ms")),
    "train": _Use((*_DECODING, *_TUNING), "fitted"),
    "train --from": _Use((*_DECODING, *_FINDING_LAST, "click.refractory_s", "cursor.follows"), "from model"),
    "evaluate": _Use(_DECODING, "fitted"),
    "report": _Use((*_DECODING, "signal.electrodes", "task.kind"), "fitted"),
    "decode": _Use(
        (*_DECODING, *_FINDING_LAST, *_keys("adapt", "enabled normalise_half_life_s")), "from model"
    ),
    "info": _Use(_READING),
    "export": _Use((*_READING, "file.type")),
    "play": _Use((*_READING, "lsl.scope")),
    "streams": _Use(("lsl.scope",)),
    "doctor": _Use(
        (
            "step_ms",
            "lsl.scope",
            "record.folder",
            *_keys("realtime", "budget_ms priority"),
            *_keys("sim", "rate_hz channels"),
        )
    ),
}


def keys_of(overrides: Iterable[str] | None) -> list[str]:
    return [override.partition("=")[0].strip().lower() for override in overrides or ()]


def warn_of_ignored(command: str, overrides: Sequence[str] | None, model_stays: bool = False) -> None:
    """`model_stays` is for a session that is given a model, and fits no new one."""
    use = _USES[command]
    if model_stays:
        use = use._replace(recipe="from model")
    keys = keys_of(overrides)
    bins_spikes = "signal.spike_channels" in keys and set(_READING) <= set(use.reads)
    for key in keys:
        if key == "step_ms" and bins_spikes:  # A file's spike events are counted in bins of one step.
            continue
        if use.recipe == "from model" and _among(key, _recipe_keys()):
            why = "a model keeps what it was trained with. Train one to change it"
        elif not _heeds(use, key):
            why = f"`{command}` does not use it"
        else:
            continue
        warn(printable(f"{key} is ignored: {why}."))


def _heeds(use: _Use, key: str) -> bool:
    """A whole table is heeded if anything in it is."""
    reads = (*use.reads, *_recipe_keys()) if use.recipe == "fitted" else use.reads
    if _among(key, use.apart_from):
        return False
    return _among(key, reads) or any(_among(name, [key]) for name in reads)


def _recipe_keys() -> list[str]:
    """The settings that a model carries with it."""
    from bci_rt.config.signal import Cleaning
    from bci_rt.settings import Recipe

    whole = [name for name in Recipe.model_fields if name != "signal"]
    return [*whole, *(f"signal.{name}" for name in Cleaning.model_fields)]


def _among(key: str, names: Iterable[str]) -> bool:
    return any(key == name or key.startswith(f"{name}.") for name in names)
