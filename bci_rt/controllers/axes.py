"""From a controller's raw readings to axes that run from −1 to 1, right and up being positive."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bci_rt.axes import CONTROLLER_LABELS
from bci_rt.config.base import Settings
from bci_rt.config.header import Header
from bci_rt.errors import InputError
from bci_rt.lsl.outlet import Outlet, labelled

Reading = Annotated[float, Field(ge=-1, le=1)]

LEAST_TRAVEL = 0.1
"""A side that moves less than this is not there, as with a pedal that rests at one end."""
DEAD_ZONE = 0.05


class Axis(Settings):
    """One axis's calibration. The order of `minus` and `plus` gives its sign."""

    index: int = Field(ge=0)
    """Its number on the controller."""
    minus: Reading = -1.0
    """The reading when it is fully left, or down."""
    centre: Reading = 0.0
    """The reading at rest."""
    plus: Reading = 1.0
    """The reading when it is fully right, or up."""
    dead_zone: float = Field(DEAD_ZONE, ge=0, le=0.9)
    """The share of the travel around the centre that counts as rest."""

    def scale(self, reading: float) -> float:
        """The calibrated value, which rises from 0 at the edge of the dead zone with no jump."""
        for end, sign in ((self.plus, 1.0), (self.minus, -1.0)):
            travel = end - self.centre
            if abs(travel) < LEAST_TRAVEL:
                continue
            share = (reading - self.centre) / travel
            if share > self.dead_zone:
                return sign * min(1.0, (share - self.dead_zone) / (1 - self.dead_zone))
        return 0.0


def uncalibrated(indices: Sequence[int]) -> list[Axis]:
    """Axes as SDL defines them, where the second one counts downwards."""
    return [
        Axis(index=index, minus=1.0, plus=-1.0) if place == 1 else Axis(index=index)
        for place, index in enumerate(indices)
    ]


def hand_outlet(name: str, axes: int, rate_hz: float) -> Outlet:
    """Axes from −1 to 1, right and up being positive."""
    if not name.strip():
        raise InputError("The stream has no name. Give it one.")
    columns = labelled(*CONTROLLER_LABELS[:axes])
    return Outlet(Header(name, "Joystick", axes, rate_hz, source_id=name, columns=columns))
