"""The guard of one signal: its kernels, bound around the reference, and what it has found."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.config.signal import Cleaning
from bci_rt.dsp import admission, guard, quality, reference
from bci_rt.dsp.kernel import Call
from bci_rt.dsp.simd import LANES
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import PluginError
from bci_rt.model.channels import NO_LIMIT, ChannelStats, array_bounds

_QUIET_S = 0.15
"""How long a channel must show no fault. It outlasts the calm at the turn of a swing."""
_STUCK_S = 0.05
_STUCK_SAMPLES = 10
"""A channel is stuck once it has not changed for both."""
_JUDGE_S = 0.5
"""How often channels are judged flat or noisy."""
_LEVEL_S = 1.0
"""The time constant of the level that bridges a channel."""
_SIZE_S = 10.0
"""The time constant of the usual size of a channel's changes."""
_NEVER = 2**40
_CEILING_JUMPS = 1e5
"""A sample of so many times the limit on a jump counts as missing."""
_CEILINGS = {np.float32: 1e12, np.float64: 1e30}
"""Small enough that squares stay finite."""


class Guard:
    """Scales and references the samples, and decides which channels and steps count."""

    def __init__(
        self, space: Workspace, cleaning: Cleaning, channel_stats: ChannelStats, scale: Floats
    ) -> None:
        self._space = space
        self._cleaning = cleaning
        self._channel_stats = channel_stats
        self.flags = space.array(guard.FLAG_COUNT, dtype=np.int64)
        self.table = table = space.array(guard.TABLE_ROWS, space.width, dtype=space.dtype)
        channels = table[:, : space.channels]
        channels[guard.SCALE] = scale
        channels[guard.CEILING] = np.minimum(channel_stats.jump * _CEILING_JUMPS, _CEILINGS[space.dtype])
        channels[guard.LIMIT] = channel_stats.jump
        channels[guard.LEAST_LIMIT] = np.where(channel_stats.jump < NO_LIMIT, channel_stats.jump, 0)
        channels[guard.EXPECTED] = channel_stats.roughness
        channels[[guard.WANTED, guard.TRUSTED, guard.PASSING]] = channel_stats.verdicts == quality.GOOD
        self.usable = table[guard.USABLE]
        self._passing = table[guard.PASSING]
        self._levels = space.state(space.width, dtype=space.dtype)
        self._sizes = space.array(quality.RECENT + quality.SIZE_WINDOWS)
        self._hum = space.array(quality.HUM_COUNT)
        self._hum_sums = space.array(2, LANES)
        referenced = cleaning.reference != "none" and space.channels > 1
        self._bounds = array_bounds(cleaning, space.channels)
        self._arrays = self._bounds, referenced, space.array(guard.POLLED)
        """What a kernel needs to find the change that an array's channels have in common."""

        self.on_samples: list[Call] = []
        """These run even while the filters are held."""
        if cleaning.guard:
            self.on_samples.append(guard.mend.bind(space.clock, *self._arrays, table, space.signal))
        self._reweigh: list[Call] = []
        self.before_filters = [
            *self._bind_hum(),
            *(self._bind_reference() if referenced else ()),
            guard.bridge.bind(space.clock, self._passing, self._levels, space.signal),
        ]
        rate = min(1.0, space.step_s / _LEVEL_S)
        self.follow_levels = guard.follow_levels.bind(
            space.clock, rate, self._passing, space.signal, self._levels
        )
        self._spread_reference()

    def bind_admit(self, raw: Array) -> Call:
        """What takes rows like these into the signal."""
        return admission.admit.bind(raw, self._space.clock, self.table, self._space.signal)

    def bind_step(self, warmup_steps: int) -> list[Call]:
        """What runs at the end of each step, for filters that take so long to settle."""
        space = self._space
        table = self.table
        flags = self.flags
        quiet = max(1, int(_QUIET_S / space.step_s + 1e-9))
        if self._cleaning.guard:
            frozen = max(2, space.step - 1)
            stuck = max(frozen, _STUCK_SAMPLES, round(_STUCK_S * space.rate_hz))
            window = max(space.steps_in(_JUDGE_S), math.ceil(_STUCK_SAMPLES / space.step))
            scratch = space.array(space.channels)
            calls = [
                guard.find_swings.bind(space.clock, space.step, *self._arrays, table),
                guard.learn_limits.bind(space.step, min(1.0, space.step_s / _SIZE_S), table),
                guard.find_faults.bind(frozen, stuck, quiet, table, flags),
                quality.judge.bind(window, space.step, scratch, table, flags, self._sizes),
                guard.absorb_offsets.bind(flags, *self._arrays, self._levels, table),
            ]
        else:
            calls = [guard.find_faults.bind(_NEVER, _NEVER, quiet, table, flags)]
        return [*calls, guard.let_through.bind(space.clock, warmup_steps, table, flags), *self._reweigh]

    def _bind_reference(self) -> list[Call]:
        space = self._space
        bounds = self._bounds
        if self._cleaning.reference == "median":
            scratch = space.array(space.channels)
            return [reference.subtract_median.bind(space.clock, bounds, self._passing, scratch, space.signal)]
        spans = np.column_stack([bounds[:-1] // LANES, -(-bounds[1:] // LANES)]) * LANES
        members = space.array(len(spans), int(np.ptp(spans, axis=1).max()), dtype=space.dtype)
        for array, (start, stop) in enumerate(pairwise(bounds)):
            members[array, start - spans[array, 0] : stop - spans[array, 0]] = 1
        weights = space.array(*members.shape, dtype=space.dtype)
        shifts = space.state(len(spans))
        average = spans, members, weights, shifts
        self._reweigh.append(reference.reweigh.bind(self._passing, self._levels, *average))
        return [reference.subtract_average.bind(space.clock, *average, space.signal)]

    def _bind_hum(self) -> list[Call]:
        """Listen wherever hum is meant to be notched: at a set frequency, or at what calibration found."""
        space = self._space
        cleaning = self._cleaning
        channel_stats = self._channel_stats
        meant = channel_stats.measured if cleaning.mains_hz is None else cleaning.mains_hz > 0
        if not (meant and cleaning.notches) or space.rate_hz < quality.LEAST_HUM_RATE_HZ:
            return []
        frequencies_hz = np.resize(np.add.outer(quality.HUM_HZ, quality.BESIDE_HZ), LANES)
        tuning = 2 * np.cos(2 * np.pi * frequencies_hz / space.rate_hz)
        wanted = self.table[guard.WANTED, : space.channels]
        one_second = round(space.rate_hz)
        arguments = one_second, float(channel_stats.mains_hz), wanted, space.signal, tuning
        return [quality.listen_for_hum.bind(space.clock, *arguments, self._hum_sums, self._hum)]

    @property
    def verdicts(self) -> Ints:
        return self.table[guard.VERDICT, : self._space.channels].astype(np.int64)

    @property
    def size_ratio(self) -> float:
        """The signal's size against that at calibration, if it has changed for good; or else 0."""
        return self._sizes.item(quality.RATIO) if self._channel_stats.measured else 0.0

    @property
    def stray_hum_hz(self) -> float:
        """The frequency of hum that is not being notched, or 0."""
        return float(self._hum.item(quality.FOUND_HZ))

    def warnings(self) -> dict[str, str]:
        """What is lastingly wrong with the signal as a whole, by kind."""
        found = {}
        if ratio := self.size_ratio:
            found["size"] = (
                f"The signal is {max(ratio, 1 / ratio):.3g} times {'larger' if ratio > 1 else 'smaller'} "
                "than at calibration. Check the amplifier's gain, unit and filters, or calibrate again."
            )
        if hum_hz := self.stray_hum_hz:
            mains_hz = self._channel_stats.mains_hz
            notches = f"the notches are at {mains_hz:g} Hz" if mains_hz else "nothing is notched"
            found["hum"] = (
                f"The signal has hum at {hum_hz:g} Hz, but {notches}. "
                f"Set signal.mains_hz = {hum_hz:g}, and train with that."
            )
        return found

    def want(self, wanted: Bools) -> None:
        """Leave channels out at once. Those that come back are used once their filters have settled."""
        self.table[guard.WANTED, : len(wanted)] = wanted
        self.flags[guard.CHANGES] += 1
        self._spread_reference()

    def _spread_reference(self) -> None:
        self.table[[guard.TRUSTED, guard.PASSING, guard.USABLE]] *= self.table[guard.WANTED]
        for call in self._reweigh:
            call()

    def restart(self) -> None:
        """Forget what may not hold after a gap."""
        self.flags[guard.WARM] = 0
        self.table[guard.SETTLING] = 0

    def take_over(self, old: "Guard") -> None:
        """Carry on from the guard of the same signal, cleaned in the same way."""
        self.flags[:] = old.flags
        self.table[guard.FIRST_LIVE_ROW :] = old.table[guard.FIRST_LIVE_ROW :]
        self._hum[:] = old._hum
        self._hum_sums[:] = old._hum_sums


CAUSES = {
    guard.NOT_FINITE: "missing samples",
    guard.FROZEN: "frozen or saturated signal",
    guard.ARTEFACT: "artefact",
    guard.TOO_FEW: "too few channels",
    guard.OUT_OF_RANGE: "features out of range",
    guard.FAILED: "a failing decoder or plugin",
}

DETAILS = {
    guard.NOT_FINITE: "Samples are missing, or not finite. Check the amplifier and its program.",
    guard.FROZEN: "The signal is frozen or saturated. Check the amplifier, the ground and the reference.",
    guard.ARTEFACT: "An artefact on many channels is being held back. If it lasts, check the cables.",
    guard.TOO_FEW: "Too few channels are left to decode. Check the contacts, or include excluded ones.",
    guard.OUT_OF_RANGE: "The features are far from those of calibration. If it lasts, calibrate again.",
    guard.FAILED: "The decoder's output is not finite. Load another model, or train again.",
}
"""What a held state says."""


def hold_for_failure(flags: Ints) -> None:
    """Hold the step in which a plugin has failed."""
    flags[guard.CAUSE] = guard.FAILED
    flags[guard.WARM] = 0


def failures_in(space: Workspace) -> dict[str, str]:
    """The last failure of each plugin that has had one, by name."""
    supervisors = (plugin.supervisor for plugin in space.plugins)
    return {each.name: each.last_failure for each in supervisors if each.last_failure}


def check_failures(space: Workspace, failed: int, steps: int) -> None:
    """Offline, a plugin that fails at most steps is an error."""
    if 2 * failed > steps and (failures := failures_in(space)):
        raise PluginError(" ".join(failures.values()))


def tally_of(causes: Ints) -> Ints:
    """How many steps there are of each cause."""
    return np.bincount(causes, minlength=guard.CAUSE_COUNT)


def held_shares(tally: Ints) -> dict[str, Any]:
    """The `share` of the steps that were held, and that of each of the `causes`, from a count by cause."""
    steps = max(1, int(tally.sum()))
    causes = {name: int(tally[cause]) / steps for cause, name in CAUSES.items() if tally[cause]}
    return {"share": sum(causes.values(), 0.0), "causes": causes}


def describe_held(held: Mapping[str, Any]) -> str:
    """What `held_shares` gave, as a sentence."""
    if not held["share"]:
        return "No step was held."
    causes = sorted(held["causes"].items(), key=lambda item: -item[1])
    reasons = ", ".join(f"{name} {_percent(share)}" if len(causes) > 1 else name for name, share in causes)
    return f"{_percent(held['share'])} of the steps were held: {reasons}."


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else f"{share:.2%}"
