"""The memory that a program's kernels share, all of it allocated before the first sample."""

import math
from typing import Any

import numpy as np

from bci_rt.arrays import Array
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.supervisor import StageCall
from bci_rt.errors import InputError
from bci_rt.limits import MAX_PIPELINE_BYTES

# Places in the clock.
ROWS = 0
"""New rows in the signal, for kernels that run on samples."""
SAMPLE = 1
"""Samples consumed before those rows; at a step, all so far."""
AGE = 2
"""The same, counted from the last restart. At 0 a filter starts from the first new row."""
STEPS = 3
"""Steps completed since the last restart, before this one."""
RESTART = 4
"""A kernel sets this to have all state cleared after the step."""
HELD = 5
"""While a kernel keeps this set, the filters get no samples and do not age, so they keep their state."""

_PASS_ROWS = 32
"""No more than the bits in which the spike band marks a pass's samples."""
_ALIGNMENT = 64


class Workspace:
    """Hands out aligned arrays. Those that run across channels are `width` wide: padded to whole vectors."""

    def __init__(self, rate_hz: float, step: int, channels: int, dtype: type[Any] = np.float64) -> None:
        self.rate_hz = rate_hz
        self.step = step
        self.step_s = step / rate_hz
        self.channels = channels
        self.width = -(-channels // LANES) * LANES
        self.dtype = dtype
        self.averaged_start = False
        """Whether a high-pass takes its first level from a stretch of signal, and not from one step."""
        self.states: list[Array] = []
        self.plugins: list[StageCall] = []
        self._bytes = 0
        self.clock = self.array(HELD + 1, dtype=np.int64)
        self.signal = self.rows()
        """The cleaned samples of this pass, in its first `clock[ROWS]` rows. Features only read it."""
        self.scratch = self.rows()
        """Rows that the intake, then each feature in turn, may overwrite. Shared, they stay in the cache."""

    def array(self, *shape: int, dtype: type[Any] = np.float64) -> Array:
        """Zeros that a restart leaves alone."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self._bytes += size
        if self._bytes > MAX_PIPELINE_BYTES:
            raise InputError(
                f"These settings need over {MAX_PIPELINE_BYTES // 1024**3} GB for {self.channels} channels "
                f"at {self.rate_hz:g} Hz. Shorten the windows, or use fewer features or channels."
            )
        memory = np.zeros(size + _ALIGNMENT, np.uint8)
        start = -memory.ctypes.data % _ALIGNMENT
        return np.ndarray(shape, dtype, memory, start)

    def state(self, *shape: int, dtype: type[Any] = np.float64) -> Array:
        """Zeros that a restart zeroes again, and that a new model's pipeline may take over."""
        self.states.append(self.array(*shape, dtype=dtype))
        return self.states[-1]

    def rows(self) -> Array:
        """Room for one pass. Rows are a vector too long, or at 1024 channels all share one cache set."""
        return self.array(min(self.step, _PASS_ROWS), self.width + LANES, dtype=self.dtype)

    def padded(self, values: Array, dtype: type[Any] = np.float64) -> Array:
        """A copy of `values`, whose last axis runs across the channels, widened with zeros."""
        copy = self.array(*values.shape[:-1], self.width, dtype=dtype)
        copy[..., : self.channels] = values
        return copy

    def steps_in(self, seconds: float) -> int:
        """The nearest whole number of steps, at least one."""
        return max(1, round(seconds / self.step_s))

    def restart(self) -> None:
        self.clock[[AGE, STEPS, HELD]] = 0
        for state in self.states:
            state[...] = 0
