"""`--subject`, `--model` and `--top-up`: how a command starts from a subject's earlier days."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bci_rt.cli.ignored import keys_of, warn_of_ignored
from bci_rt.cli.output import say, warn
from bci_rt.errors import InputError, printable, shorten

if TYPE_CHECKING:
    from bci_rt.recording import Recording
    from bci_rt.settings import Config
    from bci_rt.storage.session.carry_over import CarryOver

Subject = Annotated[
    str | None, typer.Option(metavar="ID", help="Record in this subject's own folder (record.subject).")
]
StartFrom = Annotated[
    Path | None,
    typer.Option(
        "--model",
        metavar="MODEL",
        help="Start with this model: a file, a session's folder, or `last` for the subject's latest.",
    ),
]
TopUp = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="Begin with a calibration of this length, and update --model with it."
    ),
]


def settings_for_day(
    command: str,
    source: str,
    overrides: Sequence[str],
    record: Path | None,
    subject: str | None,
    model: Path | None,
    top_up: float | None,
) -> tuple[Config, Path | None]:
    """A session's settings with the flags applied, and the file of the model that it starts with."""
    from bci_rt.engine.protocol import blocks_of
    from bci_rt.settings import load_config

    if top_up is not None and not top_up > 0:
        raise InputError(f"--top-up is {top_up:g}. Give the seconds to calibrate for, such as 60.")
    flags = {"record.folder": record and str(record), "record.subject": subject, "adapt.top_up_s": top_up}
    given = {key: value for key, value in flags.items() if value is not None}
    config = load_config(source, overrides).changed(given)
    if config.adapt.top_up_s and model is None:
        raise InputError("A top-up updates an existing model. Give --model too, such as --model last.")
    if config.adapt.top_up_s and config.task.kind == "none":
        raise InputError('A top-up needs a task to calibrate on, and task.kind is "none". Set another.')
    fits_anew = any(block.calibrates for block in blocks_of(config, True)) and not config.adapt.top_up_s
    warn_of_ignored(command, overrides, model_stays=model is not None and not fits_anew)
    earlier = _earlier(model, config) if model else None
    if earlier is None:
        return config, model
    return _carried_over(earlier, config, keys_of(overrides)), earlier.model


def model_file(name: Path, config: Config) -> Path:
    """The file that a model's name, a session's folder or `last` stands for."""
    earlier = _earlier(name, config)
    return earlier.model if earlier else name


def _earlier(model: Path, config: Config) -> CarryOver | None:
    from bci_rt.storage.session.carry_over import carry_over, last_of

    if str(model).lower() == "last" and not model.is_file():
        earlier = last_of(Path(config.record.folder), config.record.subject)
    elif model.expanduser().is_dir():
        earlier = carry_over(model)
    else:
        return None
    session = earlier.session
    kind = "simulated session" if session.simulated else "session"
    say(f"The model is {earlier.model}, from the {kind} of {session.started:%Y-%m-%d %H:%M}.")
    whose = session.settings_as_written("record").get("subject")
    if whose and config.record.subject not in (None, whose):
        warn(printable(f"That session was with {whose}, and this one is with {config.record.subject}."))
    return earlier


def _carried_over(earlier: CarryOver, config: Config, given: Sequence[str]) -> Config:
    """What `--set` gives stays. The rest of the cursor's settings are that day's, and its exclusions too."""
    changes: dict[str, Any] = {
        f"cursor.{key}": value
        for key, value in earlier.cursor.items()
        if value != getattr(config.cursor, key, value)
    }
    if more := [channel for channel in earlier.excluded if channel not in config.signal.exclude]:
        changes["signal.exclude"] = [*config.signal.exclude, *more]
    changes = {key: value for key, value in changes.items() if key not in given}
    if changes:
        shown = (f"{key} = {shorten(v) if isinstance(v, list) else v}" for key, v in changes.items())
        say(printable(f"Carried over from that session: {'; '.join(shown)}. --set overrides these."))
    return config.changed(changes)


def read_to_learn_from(paths: Sequence[Path], config: Config, classifies: bool) -> list[Recording]:
    """The recordings in files, sessions and folders of sessions. Warns of those with no calibration."""
    from bci_rt.storage.read import read_all, with_calibration

    recordings, notes = read_all(paths, config)
    kept, passed_over = with_calibration(recordings, classifies)
    if not kept and len(recordings) > 1:
        raise InputError("None of these sessions has calibration to learn from. Name one that has.")
    for note in [*notes, *(passed_over if kept else ())]:
        warn(printable(note))
    return kept or recordings
