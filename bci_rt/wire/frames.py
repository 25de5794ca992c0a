"""Which port and topic carries what, and reading a command from a stranger."""

from typing import Any, get_args

import msgspec

from bci_rt.errors import InputError, suggest
from bci_rt.limits import MAX_MESSAGE_BYTES
from bci_rt.messages.commands import Command
from bci_rt.messages.events import Event
from bci_rt.messages.monitor import Channels, Health, Signals, Spectrum, Trace

STATE, MONITOR, CONTROL, BRIDGE = 0, 1, 2, 3
"""Each socket's distance from `publish.port`."""

Monitored = Event | Health | Channels | Signals | Spectrum | Trace
TOPICS: dict[str, type[Monitored]] = {kind.__name__.lower(): kind for kind in get_args(Monitored)}
"""A message on the monitor socket is two frames: one of these topics, then JSON."""

COMMANDS: dict[str, type[Command]] = {kind.__struct_config__.tag: kind for kind in get_args(Command)}


def parse_command(frame: bytes) -> Command:
    """The command in a frame of JSON."""
    if len(frame) > MAX_MESSAGE_BYTES:
        raise InputError(f"The message has {len(frame)} bytes. Keep it within {MAX_MESSAGE_BYTES}.")
    try:
        fields = msgspec.json.decode(frame)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise InputError(f'The message is not JSON ({error}). Send one like {{"cmd": "status"}}.') from None
    if not isinstance(fields, dict) or not isinstance(fields.get("cmd"), str):
        raise InputError('The message names no command. Send one like {"cmd": "status"}.')
    return build_command(fields.pop("cmd"), fields)


def command_type(name: str) -> type[Command]:
    if name not in COMMANDS:
        raise InputError(f"There is no command {name!r:.80}. {suggest(name[:80], COMMANDS)}")
    return COMMANDS[name]


def build_command(name: str, fields: dict[str, Any]) -> Command:
    """The command of that name, with its fields checked."""
    kind = command_type(name)
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        takes = ", ".join(kind.__struct_fields__) or "no fields"
        raise InputError(f"Cannot use this `{name}`: {error!s:.200}. It takes {takes}.") from None
