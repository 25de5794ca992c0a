"""Reading TOML as editors and people save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bci_rt.errors import InputError
from bci_rt.limits import MAX_SETTINGS_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_DOTS = 16
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_WINDOWS_PATH = re.compile(r'^[\w. \t]{1,200}=[ \t]*"[A-Za-z]:\\(?!\\)', re.MULTILINE)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{_MOST_DOTS}}}")


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a text file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_toml(path: Path) -> dict[str, Any]:
    """A file's tables, with keys in lower case."""
    return parse_toml(read_text(path), str(path))


def read_text(path: Path) -> str:
    """A small file's text, in any Unicode encoding."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError(
            f"{path} is over {MAX_SETTINGS_BYTES} bytes, too large for settings. Check the path."
        )
    try:
        return raw.decode(encoding_of(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} is not Unicode text (line {line}). Save it as UTF-8.") from None


def check_depth(text: str, source: str) -> None:
    """Refuse a key of very many parts, which costs tomllib memory by the square of their number."""
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(
            f"{source} has a key with {_MOST_DOTS} dots or more (line {line}), and no setting lies so deep. "
            "Remove it."
        )


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables in `text`, with keys in lower case. `source` names it in errors."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_depth(text, source)
    if path := _WINDOWS_PATH.search(text):
        line = text.count("\n", 0, path.start()) + 1
        raise InputError(
            f"{source} has a Windows path in double quotes (line {line}), where \\t is a tab and \\n a new "
            "line. Put it in 'single quotes', or write it with / instead."
        )
    try:
        return lower_keys(tomllib.loads(text), source)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if any(mark in text for mark in "\u201c\u201d\u2018\u2019\u00a0"):
            hint = "It holds curly quotes or no-break spaces; retype them in a plain text editor."
        elif "\\" in text and re.search("escape|hex value", str(error), re.IGNORECASE):
            hint = "Put a path with backslashes in 'single quotes', or write it with / instead."
        else:
            hint = 'Write text in "quotes", numbers as 0.5, and true and false in lower case.'
        raise InputError(f"{source} is not valid TOML: {error}. {hint}") from None


def lower_keys(table: dict[str, Any], source: str) -> dict[str, Any]:
    """The same tables with every key in lower case."""

    def lowered(value: Any) -> Any:
        if isinstance(value, dict):
            return lower_keys(value, source)
        return [lowered(item) for item in value] if isinstance(value, list) else value

    result: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in result:
            raise InputError(f"{source} has {key!r} twice, in different letter case. Keep one.")
        result[key.lower()] = lowered(value)
    return result
