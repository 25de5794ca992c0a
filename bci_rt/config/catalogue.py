"""Finding a description of hardware by its name or path, among those shipped and the user's own."""

from pathlib import Path
from typing import Literal

from platformdirs import user_config_path

from bci_rt.errors import InputError, suggest
from bci_rt.resources import shipped

Category = Literal["profiles", "electrodes"]


def catalogue(category: Category) -> dict[str, Path]:
    """Files by name, the user's own first. One of theirs replaces a shipped one of the same name."""
    found: dict[str, Path] = {}
    for folder in (user_config_path("bci-rt", appauthor=False), shipped("hardware")):
        for path in sorted((folder / category).glob("*.toml")):
            found.setdefault(path.stem.lower(), path)
    return found


def locate(category: Category, name: str) -> Path:
    """The file that a name or a path stands for."""
    known = catalogue(category)
    path = known.get(name.strip().lower(), Path(name).expanduser())
    if not path.is_file():
        raise InputError(f"{name!r} is neither a file nor among the known {category}. {suggest(name, known)}")
    return path
