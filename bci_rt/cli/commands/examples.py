"""`bci-rt examples`."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from bci_rt.errors import InputError
from bci_rt.resources import shipped

_LEFTOVERS = {"__pycache__", "node_modules", "recordings"}
"""What installing or running the examples leaves among them."""


def command(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("examples"),
) -> None:
    """Copy the examples and the tutorial's files into a folder. Nothing is overwritten."""
    folder = folder.expanduser()
    source = shipped("examples")
    names = [path.relative_to(source) for path in _files_in(source)]
    for name in names:
        for parent in (folder / name).parents:
            if os.path.lexists(parent) and not parent.is_dir():
                raise InputError(f"{parent} is not a folder. Move it, or name another folder.")
    kept = [name for name in names if os.path.lexists(folder / name)]
    for name in names:
        if name not in kept:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("xb") as copy:
                copy.write((source / name).read_bytes())
        print(f"{'kept ' if name in kept else 'wrote'} {folder / name}")
    if kept:
        print("Files that were already there are unchanged. For fresh copies, name another folder.")


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name not in _LEFTOVERS:
            yield from _files_in(path) if path.is_dir() else [path]
