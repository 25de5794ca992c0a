"""Fourier descriptors: the first bins of a window's transform, with phases counted from the window's peak.

The form at the centre is that of Hammer et al. 2013.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from bci_rt.arrays import Floats
from bci_rt.dsp.kernel import Kernel
from bci_rt.dsp.simd import LANES, fma, load, sqrt, store

Moment = Literal["centre", "present"]
_TINY_POWER = 1e-100
_NAME = re.compile(r"(real|imaginary|magnitude) (\d+) of ([\d.e+-]+) s at (centre|present)")


@dataclass(frozen=True)
class Descriptors:
    """Which descriptors there are. The names of their rows say it all, which is how a decoder learns it."""

    window_s: float
    bins: int
    at: Moment
    parts: tuple[str, ...]
    """The rows that each bin has."""

    @property
    def delay_s(self) -> float:
        return self.window_s / 2 if self.at == "centre" else 0.0

    @property
    def names(self) -> tuple[str, ...]:
        window = f"{self.window_s:g} s at {self.at}"
        return tuple(f"{part} {index} of {window}" for index in range(self.bins) for part in self.parts)

    @classmethod
    def named(cls, names: Sequence[str]) -> "Descriptors | None":
        """The descriptors whose rows have just these names, if there are any."""
        last = _NAME.fullmatch(names[-1])
        if not last:
            return None
        part, index, window_s, at = last.groups()
        parts = ("magnitude",) if part == "magnitude" else ("real", "imaginary")
        found = cls(float(window_s), int(index) + 1, cast(Moment, at), parts)
        return found if found.names == tuple(names) else None

    def taps(self, length: int) -> NDArray[np.complex128]:
        """Bins × a window of `length` samples, oldest first.

        At the centre the window is Hann's. At the present it is the rising half of one twice as long.
        """
        times = (np.arange(1, length + 1) / length) - (0.5 if self.at == "centre" else 1.0)
        window = np.cos(np.pi * times / (1 if self.at == "centre" else 2)) ** 2
        return np.asarray(window * np.exp(-2j * np.pi * np.outer(np.arange(self.bins), times)) / length)

    def inverse(self, length: int) -> Floats:
        """What to weigh the bins' real parts by to have the signal at the window's peak."""
        both_signs = np.where(np.arange(self.bins), 2.0, 1.0)
        return np.asarray(both_signs / (both_signs @ self.taps(length).real.sum(axis=1)), np.float64)


@Kernel
def to_phase(pairs: Floats) -> None:
    """Bring each of bins × (real, imaginary) × width to a size of 1."""
    for index in range(len(pairs)):
        for c in range(0, pairs.shape[2], LANES):
            real = load(pairs, (index, 0, c))
            imaginary = load(pairs, (index, 1, c))
            size = sqrt(fma(real, real, fma(imaginary, imaginary, _TINY_POWER)))
            store(pairs, (index, 0, c), real / size)
            store(pairs, (index, 1, c), imaginary / size)


@Kernel
def to_magnitude(pairs: Floats, out: Floats) -> None:
    """The size of each of bins × (real, imaginary) × width, as bins × width."""
    for index in range(len(pairs)):
        for c in range(0, pairs.shape[2], LANES):
            real = load(pairs, (index, 0, c))
            imaginary = load(pairs, (index, 1, c))
            store(out, (index, c), sqrt(fma(real, real, imaginary * imaginary)))
