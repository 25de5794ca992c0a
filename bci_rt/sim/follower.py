"""A real controller as the source of the simulated subject's intention."""

from collections.abc import Callable
from contextlib import suppress
from threading import Event, Thread
from typing import Any

import pylsl
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from bci_rt.config.devices import read_controller
from bci_rt.config.header import Header
from bci_rt.config.profiles import suggest_profile
from bci_rt.config.signal import HandSettings
from bci_rt.errors import InputError
from bci_rt.lsl.discovery import find

_POLL_S = 0.25
_CONNECT_S = 2.0


class Follower:
    """Keeps the newest axes of a hand stream, which may come and go."""

    def __init__(self, name: str, dims: int, say: Callable[[str], None]) -> None:
        self._name = name
        self._dims = dims
        self._say = say
        self.axes: list[float] | None = None
        """None while the stream is absent or silent."""
        self._closed = Event()
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        resolver = pylsl.ContinuousResolver(forget_after=_CONNECT_S)
        refused: set[str] = set()
        while not self._closed.wait(_POLL_S):
            for info in resolver.results():
                if not find([info], self._name) or info.uid() in refused:
                    continue
                try:
                    with suppress(LostError, LslTimeoutError):
                        self._read(pylsl.StreamInlet(info, max_buflen=1, recover=False))
                except InputError as error:
                    refused.add(info.uid())
                    self._say(f"Cannot follow {self._name!r}: {error}")
                self.axes = None

    def _read(self, inlet: Any) -> None:
        header = Header.from_xml(inlet.info(_CONNECT_S).as_xml())
        if header.format == "string":
            raise InputError("it carries text. Give sim.follow the stream of a controller's axes.")
        likely = suggest_profile(header)
        settings = HandSettings(profile=likely.name if likely and likely.role == "hand" else None)
        controller = read_controller(header, settings, min(self._dims, header.channels))
        inlet.open_stream(_CONNECT_S)
        self._say(f"Following {self._name!r}.")
        while not self._closed.is_set():
            sample, _ = inlet.pull_sample(_POLL_S)
            if sample is not None:
                self.axes = controller.axes(sample)
            elif header.rate_hz:
                self.axes = None
