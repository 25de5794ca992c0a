"""Keeping a long recording from filling the computer's memory.

Linux holds all that is written in its file cache. A wide signal fills that in minutes. Each write then needs
memory that was never touched, or must first be reclaimed, and the recorder's work grows several times over.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

KEPT_BYTES = 128 * 1024**2
"""The newest part stays in memory, for the trainer that follows it."""
_EVERY_S = 0.25


def keep_out_of_cache(path: Path) -> None:
    """From now on, release the older part of a growing file, on a thread that may wait for the disk."""
    if sys.platform == "linux":
        threading.Thread(target=_release_again_and_again, args=(path,), daemon=True).start()


def _release_again_and_again(path: Path) -> None:
    with suppress(OSError):  # The file has gone, or its file system takes no advice.
        while True:
            time.sleep(_EVERY_S)
            release(path)


def release(path: Path, kept_bytes: int = KEPT_BYTES) -> None:
    """Start writing all but the end of a file to the disk, and drop from memory what is written."""
    older_bytes = path.stat().st_size - kept_bytes
    if sys.platform == "linux" and older_bytes > 0:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, older_bytes, os.POSIX_FADV_DONTNEED)
