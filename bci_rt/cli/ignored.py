"""Which settings each command heeds, so that no `--set` is passed over in silence."""

from collections.abc import Iterable, Sequence

from bci_rt.cli.output import warn
from bci_rt.errors import printable

_CLEANING = ("reference", "array_size", "mains_hz", "notches", "guard", "limit_sd", "baseline_s", "fill_lost")
RECIPE = ("step_ms", "features", "decoder", *(f"signal.{name}" for name in _CLEANING))
"""What a model carries with it."""
_FILES = (
    "file",
    "hand.stream",
    "hand.channels",
    "hand.profile",
    "hand.centre",
    "hand.reach",
    "signal.stream",
    "signal.profile",
)
_READING = (*_FILES, "signal.include", "signal.counter", "signal.spike_channels", "signal.rate_hz")
_FITTING = (*_READING, *RECIPE, "signal.exclude")
_SESSION = (*RECIPE, "signal.exclude", "task", "blocks", "cursor", "click", "adapt", "texts", "hand.sets")
_LIVE = (*_SESSION, "signal", "hand", "lsl", "publish", "record", "realtime")
_FINDING_LAST = ("record.folder", "record.subject")
_SIMULATOR = ("sim", "signal.electrodes", "task", "click.calibrate", "cursor.speed", "hand.sets")

_HEEDED: dict[str, tuple[str, ...]] = {
    "run": _LIVE,
    "demo": (*_LIVE, "sim"),
    "bench": (*_LIVE, "sim"),
    "rehearse": (*_SESSION, *_SIMULATOR, "signal.spike_channels", *_FINDING_LAST),
    "sim": (*_SIMULATOR, "lsl.scope", "publish", "hand", "signal", "step_ms", "decoder"),
    "train": (*_FITTING, "task", "click", "cursor.tune", "cursor.max_speed", "cursor.follows"),
    "train --from": (*_READING, "signal.exclude", "click.refractory_s", "cursor.follows"),
    "evaluate": _FITTING,
    "report": (*_FITTING, "signal.electrodes"),
    "decode": (*_READING, "signal.exclude", "adapt.enabled", "adapt.normalise_half_life_s"),
    "info": _READING,
    "export": (*_READING, "signal.electrodes"),
    "play": (*_READING, "lsl.scope"),
    "streams": ("lsl.scope",),
    "doctor": ("lsl.scope", "realtime", "record.folder", "sim.rate_hz", "sim.channels", "step_ms", "publish"),
}


def keys_of(overrides: Iterable[str] | None) -> list[str]:
    return [override.partition("=")[0].strip().lower() for override in overrides or ()]


def warn_of_ignored(command: str, overrides: Sequence[str] | None, model_stays: bool = False) -> None:
    """`model_stays` is for a session that is given a model, and fits no new one."""
    heeded = _HEEDED[command] + (_FINDING_LAST if command in ("decode", "train --from") else ())
    for key in keys_of(overrides):
        by_model = _among(key, RECIPE) and (model_stays or command in ("decode", "train --from"))
        if by_model:
            warn(
                printable(
                    f"{key} is ignored: a model keeps what it was trained with. Train one to change it."
                )
            )
        elif not (_among(key, heeded) or any(name.startswith(f"{key}.") for name in heeded)):
            warn(printable(f"{key} is ignored: `{command}` does not use it."))


def _among(key: str, names: Iterable[str]) -> bool:
    return any(key == name or key.startswith(f"{name}.") for name in names)
