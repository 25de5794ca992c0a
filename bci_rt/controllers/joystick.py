"""A controller on LSL, through unplugging and replugging."""

import time
from collections.abc import Callable, Sequence
from threading import Event

from bci_rt.axes import CONTROLLER_LABELS
from bci_rt.config.header import Header
from bci_rt.controllers.axes import Axis, hand_outlet
from bci_rt.controllers.sdl import Description, Gamepad, plugged_in
from bci_rt.errors import BciError
from bci_rt.lsl.outlet import Outlet, labelled

RATE_HZ = 100
_SEARCH_S = 0.25


class Joystick:
    """Two streams: the axes under `name`, and markers under `name-buttons`.

    While the controller is unplugged its axes' stream does not exist. A stream of zeros would be taken
    for a subject at rest, and trained on.
    """

    def __init__(
        self, device: Description, axes: Sequence[Axis], name: str, say: Callable[[str], None]
    ) -> None:
        self._device = device
        self._axes = axes
        self._name = name
        self._say = say
        buttons = f"{name}-buttons"
        self._markers = Outlet(Header(buttons, "Markers", 1, 0, "string", buttons, labelled("Button")))
        self._plugged: tuple[Gamepad, Outlet] | None = None
        self._moved: set[int] = set()
        self._plug(device.number)

    def run(self, stop: Event) -> None:
        """Poll until `stop` is set."""
        due_s = time.perf_counter()
        while not stop.is_set():
            self.poll()
            # After a delay the missed polls are let go, not made up in a burst.
            due_s = max(due_s + (1 / RATE_HZ if self._plugged else _SEARCH_S), time.perf_counter())
            time.sleep(max(0.0, due_s - time.perf_counter()))

    def poll(self) -> None:
        """Send one sample and any button presses; or look for the controller, if it has gone."""
        if self._plugged is None:
            self._search()
            return
        controller, outlet = self._plugged
        buttons = controller.update()
        if not controller.attached:
            self._unplug()
            self._mark("unplugged")
            self._say(f"{self._device.name} was unplugged. Its stream is back once you plug it in again.")
            return
        readings = controller.readings()
        # A pedal reads 0 until it is first touched, which would pass for half pressed.
        self._moved.update(index for index, reading in enumerate(readings) if reading)
        tilts = [
            axis.scale(readings[axis.index]) if axis.index in self._moved else 0.0 for axis in self._axes
        ]
        outlet.push([tilts])
        for button, down in buttons:
            self._mark(f"button {button} {'down' if down else 'up'}")

    def close(self) -> None:
        self._unplug()
        self._markers.close()

    def _search(self) -> None:
        try:
            for found in plugged_in():
                if (found.guid, found.axes) == (self._device.guid, self._device.axes):
                    self._plug(found.number)
                    self._mark("plugged in")
                    return
        except BciError:
            # A controller is listed a moment before the system grants access to it.
            return

    def _plug(self, number: int) -> None:
        controller = Gamepad(number)  # First, so that no stream appears for one that cannot be opened.
        self._plugged = controller, hand_outlet(self._name, len(self._axes), RATE_HZ)
        self._moved.clear()
        mapping = ", ".join(
            f"{name} is axis {axis.index}" for name, axis in zip(CONTROLLER_LABELS, self._axes, strict=False)
        )
        self._say(f"{self._device.name} is on LSL as {self._name!r}: {mapping}.")

    def _unplug(self) -> None:
        for part in self._plugged or ():
            part.close()
        self._plugged = None

    def _mark(self, text: str) -> None:
        self._markers.push([[text]])
