"""Controllers as SDL sees them. Use it from one thread."""

import ctypes
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bci_rt.errors import BciError, InputError, shorten

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Using SDL2 binaries")
    import sdl2

_FULL_SCALE = 32767


@contextmanager
def sdl_session() -> Iterator[None]:
    """SDL's joystick support, for a process that has no window and handles its own signals."""
    sdl2.SDL_SetHint(b"SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS", b"1")
    sdl2.SDL_SetHint(b"SDL_NO_SIGNAL_HANDLERS", b"1")
    if sdl2.SDL_Init(sdl2.SDL_INIT_JOYSTICK):
        raise BciError(f"SDL cannot start: {_text(sdl2.SDL_GetError())}. Reinstall pysdl2-dll.")
    try:
        yield
    finally:
        sdl2.SDL_Quit()


def _text(raw: bytes | None) -> str:
    return (raw or b"").decode(errors="replace")


@dataclass(frozen=True)
class Description:
    """A controller that is plugged in."""

    number: int
    name: str
    guid: str
    """The same for every controller of one make, and after replugging."""
    axes: int
    buttons: int


class Gamepad:
    """An open controller."""

    def __init__(self, number: int) -> None:
        self._handle = sdl2.SDL_JoystickOpen(number)
        if not self._handle:
            raise BciError(
                f"Cannot open controller {number}: {_text(sdl2.SDL_GetError())}. "
                "Check its plug and, on Linux, your access to /dev/input."
            )
        guid = ctypes.create_string_buffer(33)
        sdl2.SDL_JoystickGetGUIDString(sdl2.SDL_JoystickGetGUID(self._handle), guid, len(guid))
        self.description = Description(
            number,
            _text(sdl2.SDL_JoystickName(self._handle)),
            _text(guid.value),
            sdl2.SDL_JoystickNumAxes(self._handle),
            sdl2.SDL_JoystickNumButtons(self._handle),
        )

    def update(self) -> list[tuple[int, bool]]:
        """Fetch new readings. Returns each (button, is down) since the last call, however brief."""
        changes = []
        event = sdl2.SDL_Event()
        own = sdl2.SDL_JoystickInstanceID(self._handle)
        while sdl2.SDL_PollEvent(ctypes.byref(event)):
            if event.type in (sdl2.SDL_JOYBUTTONDOWN, sdl2.SDL_JOYBUTTONUP) and event.jbutton.which == own:
                changes.append((event.jbutton.button, event.type == sdl2.SDL_JOYBUTTONDOWN))
        return changes

    @property
    def attached(self) -> bool:
        return bool(sdl2.SDL_JoystickGetAttached(self._handle))

    def readings(self) -> list[float]:
        """Every axis, from −1 to 1, as of the last update."""
        counts = (sdl2.SDL_JoystickGetAxis(self._handle, axis) for axis in range(self.description.axes))
        return [max(-1.0, count / _FULL_SCALE) for count in counts]

    def close(self) -> None:
        sdl2.SDL_JoystickClose(self._handle)


def plugged_in() -> list[Description]:
    """The controllers that are there now."""
    sdl2.SDL_PumpEvents()
    # Nobody reads the queue while no controller is open, and a full one takes no more button presses.
    sdl2.SDL_FlushEvents(sdl2.SDL_FIRSTEVENT, sdl2.SDL_LASTEVENT)
    found = []
    for number in range(sdl2.SDL_NumJoysticks()):
        controller = Gamepad(number)
        found.append(controller.description)
        controller.close()
    return found


def choose(wanted: str | None) -> Description:
    """The controller with this number, or with this in its name; or else the only one."""
    found = plugged_in()
    if not found:
        raise InputError(
            "No controller was found. Plug one in and, on Linux, check your access to /dev/input."
        )
    if wanted is not None and wanted.isdecimal():
        matches = [each for each in found if each.number == int(wanted)]
    else:
        matches = [each for each in found if (wanted or "").lower() in each.name.lower()]
    if len(matches) != 1:
        problem = "Several controllers match" if matches else f"No controller matches {wanted!r}"
        listing = shorten(f"{each.number} ({each.name})" for each in found)
        raise InputError(f"{problem}. Give --device one of: {listing}.")
    return matches[0]
