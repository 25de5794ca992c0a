"""Whether a window can be opened here. Qt aborts the process where it cannot, so a child finds out."""

import os
import re
import subprocess
import sys
from tempfile import TemporaryFile

from bci_rt.errors import BciError

_PROBE = "from PySide6.QtWidgets import QApplication; QApplication([])"
_PROBE_TIMEOUT_S = 60
_DEBIAN_PACKAGES = (
    "libegl1 libgl1 libfontconfig1 libdbus-1-3 libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)


def screen_problem() -> str | None:
    """Why no window can be opened, with the remedy; None if one can."""
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))
    if sys.platform not in ("win32", "darwin") and not named:
        return "There is no screen (DISPLAY is not set). Start this from a desktop session."
    # Not a pipe, which any program that the window system starts on the way would inherit and keep open.
    with TemporaryFile("w+", errors="replace") as complaint:
        try:
            probe = subprocess.run(
                [sys.executable, "-c", _PROBE],
                # Only in its debugging output does Qt name the library that a platform plugin lacks.
                env={**os.environ, "QT_DEBUG_PLUGINS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=complaint,
                timeout=_PROBE_TIMEOUT_S,
            )
        except subprocess.TimeoutExpired:
            return f"The screen did not answer within {_PROBE_TIMEOUT_S} s. Check DISPLAY."
        complaint.seek(0)
        return _explain(complaint.read()) if probe.returncode else None


def require_screen() -> None:
    if problem := screen_problem():
        raise BciError(problem)


def _explain(complaint: str) -> str:
    if missing := re.search(r"(lib[\w.+-]+): cannot open shared object", complaint):
        return (
            f"Qt needs the system library {missing[1]}. On Debian or Ubuntu: apt install {_DEBIAN_PACKAGES}"
        )
    if refused := re.search(r"could not connect to display (\S+)", complaint):
        return f"The screen {refused[1]} does not answer. Check DISPLAY, or start from a desktop session."
    causes = re.findall(r"(Could not (?:find|load) the Qt platform plugin \"\S*\"|\w+Error: .*)", complaint)
    cause = causes[-1] if causes else "it gave no reason"
    return f"Qt cannot start ({cause}). Check QT_QPA_PLATFORM, or reinstall PySide6-Essentials."
