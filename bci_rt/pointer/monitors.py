"""Where on the desktop a point of the workspace lies."""

from collections.abc import Sequence
from math import dist
from typing import NamedTuple

import screeninfo

from bci_rt.errors import InputError
from bci_rt.messages.state import Point

Pixel = tuple[int, int]


class ScreenArea(NamedTuple):
    """A monitor's outermost pixels on the desktop, where y points down."""

    left: int
    top: int
    right: int
    bottom: int

    def nearest(self, pixel: Pixel) -> Pixel:
        x, y = pixel
        return min(max(x, self.left), self.right), min(max(y, self.top), self.bottom)


def find_monitors(screen: int | None) -> list[ScreenArea]:
    """All of them, or the one with this number. The main one is 0, and the rest count from the left."""
    try:
        found = screeninfo.get_monitors()
    except screeninfo.ScreenInfoError:
        raise InputError("No monitor was found. On Debian or Ubuntu: apt install libxrandr2") from None
    found.sort(key=lambda each: (not each.is_primary, each.x, each.y))
    if screen is not None:
        if not 0 <= screen < len(found):
            listing = ", ".join(f"{number} ({each.width}×{each.height})" for number, each in enumerate(found))
            raise InputError(f"There is no screen {screen}. Give --screen one of: {listing}.")
        found = [found[screen]]
    return [ScreenArea(each.x, each.y, each.x + each.width - 1, each.y + each.height - 1) for each in found]


def pixel_at(point: Point, monitors: Sequence[ScreenArea]) -> Pixel:
    """The workspace is stretched over the monitors. Where they leave a gap, the nearest pixel stands in."""
    left = min(monitor.left for monitor in monitors)
    top = min(monitor.top for monitor in monitors)
    right = max(monitor.right for monitor in monitors)
    bottom = max(monitor.bottom for monitor in monitors)
    x = point[0]
    y = point[1] if len(point) > 1 else 0.0
    wanted = round(left + (right - left) * (1 + x) / 2), round(top + (bottom - top) * (1 - y) / 2)
    return min((monitor.nearest(wanted) for monitor in monitors), key=lambda pixel: dist(pixel, wanted))
