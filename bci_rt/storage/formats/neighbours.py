"""What the variables around a matrix say of it: its rate, times, names and units."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.config.units import seconds_per, split_unit
from bci_rt.storage.formats.clocks import unit_of
from bci_rt.storage.timeline import rate_of

# Each with the most telling first, in lower case and without underscores.
_RATES = (
    *("neuralrate", "fsample", "fs", "srate", "sfreq", "rate", "samplerate", "samplingrate", "samprate"),
    *("samplingfrequency", "samplingfreq", "samplefrequency", "samplefreq", "nominalsrate", "sr", "sf"),
    *("ratehz", "fshz"),
)
_NAMES = (
    "channelnames",
    "chnames",
    "channames",
    "channellabels",
    "chanlabels",
    "channels",
    "labels",
    "label",
    "clab",
)
_UNITS = ("channelunits", "chanunit", "chunits", "units", "unit")
_TYPES = ("channeltypes", "chantype", "chtypes")
_TIMES = re.compile(r"(?:t|times?|timestamps?)(?P<unit>[mun]?s|sec)?")
_RATE_TOLERANCE = 0.1
_LEAST_SAMPLES = 100
"""A struct with no matrix so long, such as `hdr` or `params`, describes the variables beside it."""


@dataclass(frozen=True)
class FileVariable:
    """An array that is loaded only when it is needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    load: Callable[[], Array]
    rows: Callable[[int, int], Array] | None = None
    """Reads part of the first axis without the rest, where the file allows that."""

    @property
    def is_matrix(self) -> bool:
        return self.dtype.kind in "iufb" and len(self.shape) in (1, 2) and max(self.shape) > 1


def text_of(value: object) -> str:
    """A name or label as text. MATLAB pads them with blanks and stores whole numbers as 1.0."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def texts_of(variable: FileVariable) -> tuple[str, ...]:
    return tuple(map(text_of, variable.load().ravel().tolist()))


def positive(variable: FileVariable) -> float | None:
    """Its value, if that is one positive number."""
    try:
        value = float(variable.load().item()) if math.prod(variable.shape) == 1 else math.nan
    except (ValueError, TypeError):
        return None
    return value if 0 < value < math.inf else None


def _place(name: str) -> tuple[str, str]:
    """A variable's struct, and its own name as the lists above spell it."""
    struct, _, own = name.rpartition(".")
    return struct, own.lower().replace("_", "")


class Neighbours:
    """A file's variables, struct by struct."""

    def __init__(self, variables: Mapping[str, FileVariable]) -> None:
        self.variables = variables
        self._fields: dict[str, dict[str, FileVariable]] = defaultdict(dict)
        self._lengths: dict[str, set[int]] = defaultdict(set)
        """For each struct, how long its matrices are, and those of the structs in it."""
        for name, variable in variables.items():
            struct, own = _place(name)
            self._fields[struct][own] = variable
            for outer in _outwards(struct) if variable.is_matrix else ():
                self._lengths[outer].add(max(variable.shape))

    def own_rate(self, name: str) -> float | None:
        """As in `glove_fs` or `fs_glove`."""
        struct, own = _place(name)
        return self._rate_in(struct, [key for rate in _RATES for key in (own + rate, rate + own)])

    def rate_beside(self, name: str) -> float | None:
        return self._rate_in(_place(name)[0], _RATES)

    def rate_afield(self, name: str) -> float | None:
        """The nearest rate that is no other signal's. Two that are equally near and differ give none."""
        for structs in self._describing(name):
            if rates := {rate_hz for struct in structs if (rate_hz := self._rate_in(struct, _RATES))}:
                return rates.pop() if len(rates) == 1 else None
        return None

    def names_of(self, name: str) -> tuple[str, ...] | None:
        rows, columns = (*self.variables[name].shape, 1)[:2]
        return self._texts(name, _NAMES, [min(rows, columns)])

    def types_of(self, name: str, channels: int) -> tuple[str, ...]:
        return self._texts(name, _TYPES, [channels]) or ()

    def units_of(self, name: str, channels: int, names: Sequence[str]) -> tuple[str, ...]:
        """One for each channel, or none. A lone `unit` is that of the struct's largest matrix."""
        struct, own = _place(name)
        largest = max(
            (math.prod(each.shape) for each in self._fields[struct].values() if each.is_matrix), default=0
        )
        shared = own == "neural" or (
            "neural" not in self._fields[struct] and math.prod(self.variables[name].shape) == largest
        )
        keys = (f"{own}unit", f"{own}units", *(_UNITS if shared else ()))
        units = self._texts(name, keys, [1, channels]) or tuple(split_unit(label)[1] for label in names)
        return units * (channels // len(units)) if any(units) and len(units) in (1, channels) else ()

    def times_of(self, name: str, samples: int, rate_hz: float | None) -> tuple[str, Floats] | None:
        """The name and the seconds of a variable that times these samples, and agrees with any known rate."""
        struct, own = _place(name)
        for other, variable in self.variables.items():
            place, key = _place(other)
            match = _TIMES.fullmatch(key.removeprefix(own) or key)
            one_a_sample = variable.is_matrix and math.prod(variable.shape) == max(variable.shape) == samples
            if place != struct or not match or not one_a_sample:
                continue
            times = variable.load().ravel().astype(np.float64)
            stated = self._texts(other, (f"{key}unit", f"{key}units"), [1]) or (match["unit"] or "",)
            if np.isfinite(times).all():
                times_s = times * (seconds_per(stated[0]) or unit_of(times, rate_hz))
                shown_hz = rate_of(times_s)
                if shown_hz and abs(shown_hz / (rate_hz or shown_hz) - 1) < _RATE_TOLERANCE:
                    return other, times_s
        return None

    def _rate_in(self, struct: str, keys: Sequence[str]) -> float | None:
        fields = self._fields.get(struct, {})
        return next(filter(None, (positive(fields[key]) for key in keys if key in fields)), None)

    def _texts(self, name: str, keys: Sequence[str], lengths: Sequence[int]) -> tuple[str, ...] | None:
        for struct in (struct for structs in self._describing(name) for struct in structs):
            for variable in filter(None, map(self._fields.get(struct, {}).get, keys)):
                if variable.dtype.kind in "US" and math.prod(variable.shape) in lengths:
                    return texts_of(variable)
        return None

    def _describing(self, name: str) -> Iterator[list[str]]:
        """From near to far: each struct around a variable, then those in it that hold no other signal."""
        own = set(self.variables[name].shape)
        for outer in _outwards(_place(name)[0]):
            yield [outer]
            inner = (struct for struct in self._fields if struct.startswith(f"{outer}." if outer else ""))
            yield [struct for struct in inner if struct and not self._has_other_signal(struct, outer, own)]

    def _has_other_signal(self, struct: str, outer: str, own_lengths: set[int]) -> bool:
        """Whether a long matrix of another length lies in a struct, or in one between it and `outer`."""
        between = (each for each in _outwards(struct) if len(each) > len(outer))
        lengths = {length for each in between for length in self._lengths.get(each, ())}
        return any(length >= _LEAST_SAMPLES for length in lengths - own_lengths)


def _outwards(struct: str) -> Iterator[str]:
    """A struct, and each that it lies in, as far as the file itself."""
    while struct:
        yield struct
        struct = struct.rpartition(".")[0]
    yield ""
