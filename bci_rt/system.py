"""What Windows does differently: its timers, its console, its threads, its pipes and its shells."""

import ctypes
import os
import shlex
import signal
import sys
import tempfile
import time
from contextlib import suppress
from typing import IO

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
)
"""Those that ask a command to end in order. One program can send another only Ctrl-Break on Windows."""

if sys.platform == "win32":
    import _winapi
    import msvcrt
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _THIS_PROCESS = wintypes.HANDLE(-1)
    _THIS_THREAD = wintypes.HANDLE(-2)
    _ESCAPE_CODES = 0x0004
    _POWER_THROTTLING = 4
    _SPEED = 0x1
    _TIMER_RESOLUTION = 0x4
    _TIME_CRITICAL = 15
    _LOOK_EVERY_S = 0.05

    def prepare_process() -> None:
        """Ask for timers of 1 ms and not 15.6, and for full speed also while the window is hidden."""
        ctypes.WinDLL("winmm").timeBeginPeriod(1)
        # Windows 10 knows only the first of these, and refuses both if asked for both.
        for kinds in (_SPEED, _SPEED | _TIMER_RESOLUTION):
            never = (wintypes.ULONG * 3)(1, kinds, 0)
            with suppress(AttributeError):
                _kernel.SetProcessInformation(_THIS_PROCESS, _POWER_THROTTLING, never, ctypes.sizeof(never))
        # In a folder that it may not write in, tempfile would try two billion names before it said so.
        tempfile.TMP_MAX = 100  # type: ignore[misc]

    def enable_escape_codes(descriptor: int) -> bool:
        """Whether a terminal obeys escape codes, now that it has been asked to. NUL is no terminal."""
        handle = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor))
        mode = wintypes.DWORD()
        return bool(
            _kernel.GetConsoleMode(handle, ctypes.byref(mode))
            and _kernel.SetConsoleMode(handle, mode.value | _ESCAPE_CODES)
        )

    def raise_thread() -> None:
        """Put the calling thread ahead of all but the system's own. Raises OSError."""
        if not _kernel.SetThreadPriority(_THIS_THREAD, _TIME_CRITICAL):
            raise ctypes.WinError(ctypes.get_last_error())

    def pin_thread(cpu: int) -> None:
        """Keep the calling thread on one processor. Raises OSError."""
        if not _kernel.SetThreadAffinityMask(_THIS_THREAD, ctypes.c_size_t(1 << cpu)):
            raise ctypes.WinError(ctypes.get_last_error())

    def wide_pipe() -> tuple[IO[bytes], IO[bytes]]:
        """The reading and the writing end of a pipe that holds a megabyte. An ordinary one holds 4 kB."""
        reader, writer = (msvcrt.open_osfhandle(end, 0) for end in _winapi.CreatePipe(None, 1024**2))
        return os.fdopen(reader, "rb"), os.fdopen(writer, "wb")

    def wait_for_pipe(descriptor: int) -> bytes:
        """The next byte that a pipe's writer sends, or none once it has closed the pipe.

        A blocked read would hold the handle, and each library that looks at it on loading would hang.
        """
        with suppress(OSError):
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
                time.sleep(_LOOK_EVERY_S)
            return os.read(descriptor, 1)
        return b""

    def quote(argument: str) -> str:
        """For advice to be typed. cmd knows only double quotes, and TOML takes single ones within them."""
        if shlex.quote(argument) == argument:
            return argument
        return '"' + argument.replace('"', '\\"' if "'" in argument else "'") + '"'

else:
    quote = shlex.quote

    def prepare_process() -> None:
        """Nothing is needed."""

    def enable_escape_codes(descriptor: int) -> bool:
        return True

    def wait_for_pipe(descriptor: int) -> bytes:
        return os.read(descriptor, 1)
