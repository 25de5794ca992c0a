"""Commands as an operator types them."""

from pathlib import Path
from typing import Any, get_args

from bci_rt.errors import InputError, suggest
from bci_rt.messages.commands import Command
from bci_rt.messages.state import Mode
from bci_rt.wire.frames import build_command, command_type

_WORDS = {"on": True, "true": True, "off": False, "false": False, "none": None}


def read_typed(name: str, words: list[str]) -> Command:
    """The command that `bci-rt ctl NAME WORDS...` stands for. Words fill its fields in order."""
    name = name.lower().replace("recenter", "recentre")
    if name in ("exclude", "include") and words:
        # Always as text: the node tries a number as a name first, and then as a position.
        return build_command("exclude", {"channel": " ".join(words), "excluded": name == "exclude"})
    if name == "inspect" and words:
        return build_command(name, {"channel": " ".join(words)})
    if name == "calibrate" and "afresh" in map(str.lower, words):
        seconds = [word for word in words if word.lower() != "afresh"] or ["none"]
        words = [*seconds, "true"]
    if name in ("note", "acknowledge") and words:
        return build_command(name, {"text": " ".join(words)})
    if name == "load" and len(words) == 1:
        path = Path(words[0]).expanduser()
        return build_command(name, {"path": str(path.resolve()) if path.exists() else words[0]})
    name = "exclude" if name == "include" else name
    fields = command_type(name).__struct_fields__
    if len(words) > len(fields):
        raise InputError(f"`{name}` takes {', '.join(fields) or 'no values'}. See `bci-rt ctl --help`.")
    values = {field: _value(field, word) for field, word in zip(fields, words, strict=False)}
    return build_command(name, values)


def _value(field: str, word: str) -> Any:
    if field == "label":
        return word
    if field == "mode":
        if word.lower() not in get_args(Mode):
            raise InputError(f"There is no mode {word!r}. {suggest(word, get_args(Mode))}")
        return word.lower()
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    try:
        if field == "pos":
            return [float(part) for part in word.strip("[]").split(",")]
        return int(word) if field in ("score", "block") else float(word)
    except ValueError:
        return word
