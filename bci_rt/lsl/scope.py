"""The settings that liblsl gets: the lab's own, with discovery kept on this computer and no log lines."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from ipaddress import ip_address
from pathlib import Path
from typing import Literal, NamedTuple

import pylsl

Scope = Literal["machine", "lab"]

_THIS_MACHINE = {
    "ports.IPv6": "disable",
    "multicast.ResolveScope": "machine",
    "multicast.ListenAddress": "127.0.0.1",
    "multicast.Interfaces": "{127.0.0.1}",
    "lab.KnownPeers": "{127.0.0.1}",
}
_QUIET = {"log.level": "-3"}
_CHOICES = {
    "ports.IPv6": ("disable", "disabled", "allow", "allowed", "force", "forced"),
    "multicast.ResolveScope": ("machine", "link", "site", "organization", "global"),
}


class LabFile(NamedTuple):
    """The file from which every other LSL program on this computer takes its settings."""

    path: Path | None
    settings: Mapping[str, str]
    """By `section.Key`."""
    named: bool = False
    """Whether LSLAPICFG names it."""
    problems: tuple[str, ...] = ()


@cache
def confine(scope: Scope = "machine") -> None:
    """Call before any other use of LSL: liblsl reads its settings once, at first use.

    `lab` leaves it to the lab's file how far discovery reaches, and so does a file that LSLAPICFG names.
    """
    file = lab_file()
    for problem in file.problems:
        print(f"warning: {problem}", file=sys.stderr, flush=True)
    content = settings_text(scope, file)
    with _stderr_muted():
        try:
            pylsl.set_config_content(content)
        except NotImplementedError:  # liblsl before 1.17.7
            _load_from_file(content)
        pylsl.protocol_version()  # The first use.


def settings_text(scope: Scope, file: LabFile) -> str:
    settings = dict(file.settings)
    if scope == "machine" and not file.named:
        settings = {key: value for key, value in settings.items() if not key.startswith("multicast.")}
        settings |= _THIS_MACHINE
    if "log.file" not in settings and not os.environ.get("BCI_RT_DEBUG"):
        settings |= _QUIET
    return "".join(f"{key} = {value}\n" for key, value in settings.items())


def lab_file() -> LabFile:
    """The first file in liblsl's own order that it can use. Those before it are named in `problems`."""
    named = os.environ.get("LSLAPICFG")
    home = Path(os.environ.get("HOME") or os.path.expanduser("~"))  # noqa: PTH111
    usual = (Path("lsl_api.cfg"), home / "lsl_api" / "lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg"))
    problems = []
    for path in dict.fromkeys((Path(named), *usual) if named else usual):
        is_named = bool(named and path == Path(named))
        try:
            settings = parse_settings(path.read_bytes().decode(errors="replace"))
        except OSError as error:
            if is_named:
                problems.append(f"LSLAPICFG names {path}, which cannot be read ({error.strerror}). Check it.")
        except ValueError as error:
            problems.append(f"{path} is ignored, as it is by every LSL program: {error}. Correct it.")
        else:
            return LabFile(path, settings, is_named, tuple(problems))
    return LabFile(None, {}, False, tuple(problems))


def parse_settings(text: str) -> dict[str, str]:
    """Raises ValueError wherever liblsl would fall back to its defaults, which broadcast."""
    settings: dict[str, str] = {}
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if line.startswith(";") or not line.strip():
            continue
        if line.startswith("[") and "]" in line:
            section = line[1 : line.index("]")] + "."
            continue
        name, _, value = (part.strip() for part in line.partition("="))
        if line.startswith("\ufeff") and not value:
            raise ValueError("it begins with a byte order mark, so save it as plain UTF-8")
        if not name or not value:
            raise ValueError(f"line {number} is no `Key = value`, unindented `[section]` or `; comment`")
        if (key := section + name) in settings:
            raise ValueError(f"line {number} sets {name} a second time")
        if not _is_allowed(key, value):
            raise ValueError(f"line {number} gives {name} a value that liblsl does not know")
        settings[key] = value
    return settings


def _is_allowed(key: str, value: str) -> bool:
    if key == "multicast.Interfaces":
        try:
            for address in value.strip("{}").split(","):
                if address.strip():
                    ip_address(address.strip())
        except ValueError:
            return False
    if key == "log.level":  # liblsl reads the number and drops the rest.
        level = re.match(r"[-+]?\d+", value)
        return level is None or -3 <= int(level[0]) <= 9
    return key not in _CHOICES or value in _CHOICES[key]


def _load_from_file(content: str) -> None:
    named = os.environ.get("LSLAPICFG")
    with tempfile.TemporaryDirectory(prefix="bci-rt-") as folder:
        path = Path(folder, "lsl_api.cfg")
        path.write_text(content, encoding="utf-8")
        os.environ["LSLAPICFG"] = str(path)
        try:
            pylsl.protocol_version()
        finally:
            del os.environ["LSLAPICFG"]
            if named:
                os.environ["LSLAPICFG"] = named


@contextmanager
def _stderr_muted() -> Iterator[None]:
    """liblsl writes a few lines before it has read how much it is to write."""
    if os.environ.get("BCI_RT_DEBUG") or sys.stderr is None:
        yield
        return
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
