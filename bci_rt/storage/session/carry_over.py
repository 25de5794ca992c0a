"""What a new session takes from an earlier one: its last model, its exclusions and its cursor's settings."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bci_rt.errors import InputError, shorten
from bci_rt.messages import commands
from bci_rt.messages.inputs import Install, adapted_name
from bci_rt.recording import find_channel
from bci_rt.storage.session import format as fmt
from bci_rt.storage.session.catalogue import find_sessions, is_folder_of_sessions, sessions_of_one
from bci_rt.storage.session.reader import Session, open_session

_CURSOR_COMMANDS = {commands.SetGain: "gain", commands.SetSmoothing: "smoothing_s", commands.SetGate: "gate"}


class CarryOver(NamedTuple):
    """As they stood when that session ended."""

    session: Session
    model: Path
    excluded: list[str | int]
    """By label where the channels have names, and otherwise by position."""
    cursor: dict[str, Any]


def carry_over(folder: Path) -> CarryOver:
    """From a session, or from the newest in a subject's folder that ended with a model."""
    folders = [folder]
    if is_folder_of_sessions(folder):
        folders = [each.folder for each in sessions_of_one(folder)[0] if each.models]
    if found := _newest(folders):
        return found
    raise InputError(f"No model was in use at the end of {folder}. Name another, or calibrate anew.")


def last_of(folder: Path, subject: str | None) -> CarryOver:
    """From the subject's newest session that ended with a model. It is never another subject's."""
    listings = find_sessions(folder)[0] if folder.expanduser().is_dir() else []
    if found := _newest([each.folder for each in listings if each.subject == subject and each.models]):
        return found
    whose = f"of {subject}" if subject else "without a subject"
    others = sorted({each.subject for each in listings if each.subject} - {subject})
    remedy = f"Give --subject, as one of: {shorten(others)}." if others else "Check --record, or calibrate."
    raise InputError(f"{folder} holds no session {whose} that ended with a model. {remedy}")


def _newest(folders: list[Path]) -> CarryOver | None:
    for folder in reversed(folders):
        session = open_session(folder)
        if name := _last_model(session):
            models = session.folder / fmt.MODELS_FOLDER
            model = models / (adapted_name(name) if adapted_name(name) in session.models else name)
            return CarryOver(session, model, _excluded(session), _cursor(session))
    return None


def _last_model(session: Session) -> str | None:
    names = [event.data.get("name") for event in session.events() if event.kind == "model"]
    if not names:
        return None
    if name := names[-1]:
        return Path(name).name
    # The first release's events name no model. There, each was put to use as soon as it came.
    current = previous = None
    for entry in session.entries():
        if isinstance(entry.input, Install):
            current, previous = entry.input.name, current
        elif isinstance(entry.input, commands.Revert) and previous:
            current, previous = previous, current
    return current and Path(current).name


def _excluded(session: Session) -> list[str | int]:
    """What the settings and then the operator left out. What the session refused is passed over."""
    if not session.has_signal:
        return []
    layout = session.layout
    columns: set[int] = set()
    for channel in session.settings_as_written("signal").get("exclude", ()):
        with suppress(InputError):
            columns |= layout.columns_of([channel])
    for entry in session.entries():
        if isinstance(entry.input, commands.Exclude):
            with suppress(InputError):
                column = find_channel(layout.labels, entry.input.channel)
                columns = columns | {column} if entry.input.excluded else columns - {column}
    # Unlike a name, a label is never blank or repeated.
    return [layout.labels[column] if layout.names else column for column in sorted(columns)]


def _cursor(session: Session) -> dict[str, Any]:
    settings = {key: value for key, value in session.settings_as_written("cursor").items() if key != "tune"}
    for entry in session.entries():
        if isinstance(entry.input, commands.SetGain | commands.SetSmoothing | commands.SetGate):
            settings[_CURSOR_COMMANDS[type(entry.input)]] = entry.input.value
    return settings
