import pytest

from bci_rt.controllers import calibration
from bci_rt.controllers.sdl import plugged_in, sdl2, sdl_session


class Virtual:
    """SDL's own virtual joystick."""

    def __init__(self, axes=4):
        self._axes = axes
        self.plug()

    def plug(self):
        self.number = sdl2.SDL_JoystickAttachVirtual(sdl2.SDL_JOYSTICK_TYPE_FLIGHT_STICK, self._axes, 3, 0)
        self._handle = sdl2.SDL_JoystickOpen(self.number)

    def unplug(self):
        sdl2.SDL_JoystickDetachVirtual(self.number)
        sdl2.SDL_JoystickClose(self._handle)

    def tilt(self, *readings):
        for axis, reading in enumerate(readings):
            sdl2.SDL_JoystickSetVirtualAxis(self._handle, axis, round(reading * 32767))

    def press(self, button, down):
        sdl2.SDL_JoystickSetVirtualButton(self._handle, button, down)
        sdl2.SDL_PumpEvents()


@pytest.fixture
def virtual(tmp_path, monkeypatch):
    """Makes virtual joysticks. Calibrations are kept out of the user's own folder."""
    monkeypatch.setattr(calibration.platformdirs, "user_config_path", lambda name: tmp_path)
    monkeypatch.setattr(calibration, "_POLL_S", 0)
    with sdl_session():
        if plugged_in():
            pytest.skip("a real controller is plugged in")
        yield Virtual
