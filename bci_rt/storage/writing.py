"""Writing files whole or not at all, readable by their owner only."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from io import FileIO
from itertools import count
from pathlib import Path

from bci_rt.errors import InputError

_TRIES = 40
_BETWEEN_TRIES_S = 0.05


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yields a path to write at, readable by its owner only, which replaces `target` once it is complete."""
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another folder.") from None
    os.close(handle)
    try:
        yield Path(name)
        _put_in_place(Path(name), target)
    finally:
        Path(name).unlink(missing_ok=True)


def _put_in_place(draft: Path, target: Path) -> None:
    try:
        patiently(lambda: draft.replace(target))
    except PermissionError as error:
        names = (target.with_stem(f"{target.stem}-{number}") for number in count(2))
        kept = draft.rename(next(name for name in names if not os.path.lexists(name)))
        raise InputError(
            f"Cannot replace {target} ({error.strerror}), so the result is in {kept}. "
            "Close the program that has it open."
        ) from None


def patiently(change: Callable[[], object]) -> None:
    """Rename or delete. Windows refuses while a file is open, as a virus scanner has each new one briefly."""
    for _ in range(_TRIES - 1):
        with suppress(PermissionError):
            change()
            return
        time.sleep(_BETWEEN_TRIES_S)
    change()


def remove_folder(folder: Path) -> None:
    """Delete a temporary folder, as far as the system allows."""
    with suppress(OSError):
        patiently(lambda: shutil.rmtree(folder))


def create_private(path: Path) -> FileIO:
    """A new, unbuffered file."""
    return FileIO(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600))


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yields a path to write a file or folder at, which becomes `target` only once it is complete."""
    _check_free(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
    try:
        yield scratch / target.name
        for path in scratch.rglob("*"):
            path.chmod(0o700 if path.is_dir() else 0o600)
        # Some formats split a large recording over several files.
        moves = {path: target.with_name(path.name) for path in scratch.iterdir()}
        for destination in moves.values():
            _check_free(destination)
        for path, destination in moves.items():
            if destination.is_dir():
                destination.rmdir()
            patiently(partial(path.rename, destination))
    finally:
        remove_folder(scratch)


def _check_free(path: Path) -> None:
    is_empty_folder = path.is_dir() and not any(path.iterdir())
    if os.path.lexists(path) and not is_empty_folder:
        raise InputError(f"{path} exists and is never overwritten. Choose another name with --out.")
