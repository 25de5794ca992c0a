"""The stream that a joystick or the mouse becomes. It is calibrated already, so it needs no profile."""

from bci_rt.config.header import Header
from bci_rt.controllers.axes import NAMES
from bci_rt.errors import InputError
from bci_rt.lsl.outlet import Outlet, labelled


def hand_outlet(name: str, axes: int, rate_hz: float) -> Outlet:
    """Axes from −1 to 1, right and up being positive."""
    if not name.strip():
        raise InputError("The stream has no name. Give it one.")
    return Outlet(Header(name, "Joystick", axes, rate_hz, source_id=name, columns=labelled(*NAMES[:axes])))
