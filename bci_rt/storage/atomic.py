"""Writing results that a later run may write again, such as models and decoded output."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bci_rt.errors import InputError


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
        Path(name).replace(target)
    finally:
        Path(name).unlink(missing_ok=True)
