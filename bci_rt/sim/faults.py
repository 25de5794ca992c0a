"""When faults strike, and what those that spoil samples do to them."""

import math
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Array
from bci_rt.config.sim import Fault, FaultKind, SimSettings
from bci_rt.errors import InputError

RAIL_UV = 8191.75
"""Where the amplifier saturates: the largest int16 at 0.25 µV a count."""
_ARTEFACT_UV = 5000.0
_ARTEFACT_HZ = 7.0
_NOISY_UV = 500.0
_RANDOM_S = (0.2, 3.0)
_RANDOM_LOSS_S = (0.01, 0.1)
_NOT_FINITE: tuple[FaultKind, ...] = ("nan", "infinity")
_ONE_CHANNEL: tuple[FaultKind, ...] = ("flat", "noisy")
"""Unless told otherwise, these strike one electrode, and the rest strike all."""
_SPOILING: tuple[FaultKind, ...] = (*_NOT_FINITE, "saturation", "artefact", *_ONE_CHANNEL)


class Strike(NamedTuple):
    """A fault on the samples from `start` up to `stop`."""

    fault: Fault
    start: int
    stop: float


class FaultSchedule:
    """The set faults and the random ones, the latter drawn as time reaches them."""

    def __init__(self, settings: SimSettings, integers: bool, seed: int) -> None:
        self._settings = settings
        self._integers = integers
        self._rng = np.random.default_rng([seed, 2])
        for fault in settings.faults:
            _check(fault, settings.channels, integers)
        self._coming = sorted(map(self._strike, settings.faults), key=lambda strike: -strike.start)
        self._random = self._draw(0.0)
        self._running: list[Strike] = []
        self.begun: list[Strike] = []

    def during(self, start: int, stop: int) -> list[Strike]:
        """The faults that touch these samples. `start` must never go back."""
        while self._coming and self._coming[-1].start < stop:
            self._begin(self._coming.pop())
        while self._random and self._random.start < stop:
            self._begin(self._random)
            self._random = self._draw(self._random.fault.at_s + self._random.fault.seconds)
        self._running = [strike for strike in self._running if strike.stop > start]
        return self._running

    def _begin(self, strike: Strike) -> None:
        self._running.append(strike)
        self.begun.append(strike)

    def _strike(self, fault: Fault) -> Strike:
        rate_hz = self._settings.rate_hz
        start = round(fault.at_s * rate_hz)
        length = max(1, round(fault.seconds * rate_hz))
        return Strike(fault, start, math.inf if fault.kind == "death" else start + length)

    def _draw(self, after_s: float) -> Strike | None:
        every_s = self._settings.random_faults_every_s
        rng = self._rng
        if every_s is None:
            return None
        kind = self._settings.random_faults[rng.integers(len(self._settings.random_faults))]
        if self._integers and kind in _NOT_FINITE:
            kind = "saturation"
        at_s = after_s + every_s * rng.uniform(0.5, 1.5)
        shortest_s, longest_s = _RANDOM_LOSS_S if kind == "loss" else _RANDOM_S
        seconds = rng.uniform(shortest_s, longest_s)
        channels = (int(rng.integers(self._settings.channels)),) if kind in _ONE_CHANNEL else ()
        return self._strike(
            Fault(kind=kind, at_s=round(at_s, 3), seconds=round(seconds, 3), channels=channels)
        )


def _check(fault: Fault, channels: int, integers: bool) -> None:
    if integers and fault.kind in _NOT_FINITE:
        raise InputError(f"sim.faults: a stream of integers cannot carry {fault.kind!r}. Use 'saturation'.")
    if max(fault.channels, default=0) >= channels:
        raise InputError(f"sim.faults: there is no electrode {max(fault.channels)}. Use 0 to {channels - 1}.")


def spoil(
    block: Array, first: int, strike: Strike, rate_hz: float, count_uv: float, rng: np.random.Generator
) -> None:
    """Apply a fault, in place, to samples × channels that begin at `first`, in units of `count_uv`."""
    kind = strike.fault.kind
    if kind not in _SPOILING:
        return
    channels = strike.fault.channels or range(1 if kind in _ONE_CHANNEL else block.shape[1])
    samples = np.arange(max(first, strike.start), int(min(first + len(block), strike.stop)))
    struck = np.ix_(samples - first, np.array(channels))
    values = block[struck] * count_uv
    if kind == "artefact":
        # A tug on the cable: sudden, large, and unequal across channels, so that no reference cancels it.
        swing = np.cos(2 * np.pi * _ARTEFACT_HZ * (samples - strike.start) / rate_hz)
        values += _ARTEFACT_UV * np.outer(swing, 0.3 + 0.7 * np.cos(2.4 * np.array(channels)))
    elif kind == "noisy":
        values += _NOISY_UV * rng.standard_normal(values.shape)
    else:
        values[:] = {"nan": np.nan, "infinity": np.inf, "saturation": RAIL_UV, "flat": 0.0}[kind]
    if kind not in _NOT_FINITE:
        values = np.clip(values, -RAIL_UV, RAIL_UV)
    block[struck] = values / count_uv
