"""BCI2000, through BCI2kReader. Its states are a second stream, to take movement or events from."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stderr
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from BCI2kReader.FileReader import bcistream

from bci_rt.arrays import Array
from bci_rt.config.signal import FileSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.storage.contents import Contents, Stream
from bci_rt.storage.events import code_events
from bci_rt.storage.guard import memory_ceiling

_CUE_STATES = ("StimulusCode", "TargetCode")


def load(path: Path, settings: FileSettings) -> Contents:
    with path.open("rb") as file:
        if b"HeaderLen=" not in file.read(64):
            raise InputError(
                "It is no BCI2000 file, and only those are read as .dat. Give it its proper suffix."
            )
    with _quietly(), memory_ceiling(path), closing(bcistream(str(path))) as reader:
        samples = max(0, reader.samples())
        rate_hz = float(reader.samplingrate())
    names = tuple(map(str, reader.params.get("ChannelNames", ())))
    state_names = tuple(reader.statedefs)

    def decode(start: int, stop: int, states: tuple[str, ...]) -> Array:
        with _quietly(), closing(reader):
            reader.open()
            reader.seek(start)
            signal, values = reader.decode(stop - start, states)
        return np.vstack([values[name] for name in states]).T if states else np.asarray(signal.T)

    signal = Stream(
        name="neural",
        role="signal",
        channels=reader.channels(),
        samples=samples,
        rate_hz=rate_hz,
        read=lambda start, stop: decode(start, stop, ()),
        names=names if len(names) == reader.channels() else None,
        scale=_gains(reader),
        units=("µV",) * reader.channels(),
    )
    states = Stream(
        name="states",
        channels=len(state_names),
        samples=samples,
        rate_hz=rate_hz,
        read=lambda start, stop: decode(start, stop, state_names),
        names=state_names,
    )
    cues = (
        code_events(states, state_names.index(name), signal) for name in _CUE_STATES if name in state_names
    )
    used = (events for events in cues if {marker.label for marker in events.markers} - {"0"})
    return Contents(format="BCI2000", streams=(signal, states), events=tuple(islice(used, 1)))


def _gains(reader: Any) -> tuple[float, ...] | None:
    """What the library leaves undone of each channel's gain, since it knows only some spellings of a unit."""
    stated = [str(gain) for gain in reader.params.get("SourceChGain", ())[: reader.channels()]]
    if len(stated) < reader.channels():
        return None
    applied = reader.gains.ravel().tolist()
    rest = [
        (microvolts_per(gain) or done) / done if done else 1.0
        for gain, done in zip(stated, applied, strict=True)
    ]
    return None if np.allclose(rest, 1) else tuple(rest)


@contextmanager
def _quietly() -> Iterator[None]:
    """The library uses numpy.matrix, which warns, and prints the bytes of a header that it cannot parse."""
    with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        yield
