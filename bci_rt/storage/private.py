"""Creating files that only their owner can read, and that never replace another."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from bci_rt.errors import InputError


def create_private(path: Path) -> FileIO:
    """A new, unbuffered file."""
    return FileIO(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600))


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yields a path to write a file or folder at, which becomes `target` only once it is complete."""
    if os.path.lexists(target):
        raise InputError(f"{target} exists and is never overwritten. Choose another name with --out.")
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent}. Create it, or choose another with --out.")
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
    try:
        yield scratch / target.name
        for path in scratch.rglob("*"):
            path.chmod(0o700 if path.is_dir() else 0o600)
        # Some formats split a large recording over several files.
        for path in scratch.iterdir():
            if os.path.lexists(target.with_name(path.name)):
                raise InputError(f"{target.with_name(path.name)} exists. Choose another name with --out.")
        for path in list(scratch.iterdir()):
            path.rename(target.with_name(path.name))
    finally:
        shutil.rmtree(scratch)
