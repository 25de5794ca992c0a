"""From features to the standard scores that a decoder is given, for live runs and training alike."""

from dataclasses import dataclass

import numpy as np

from bci_rt.arrays import Bools, Floats
from bci_rt.config.signal import Cleaning
from bci_rt.dsp import baseline, factors, scaling
from bci_rt.dsp.kernel import Call
from bci_rt.dsp.workspace import Workspace

_LONG_AGO_STEPS = 2**40
TIGHT_LIMIT_SD = 8.0
_LOOSE_LIMIT_SD = 100.0


@dataclass(frozen=True)
class FeatureStats:
    """What training has measured of the features besides their scaling. Each is None unless it is used."""

    levels: Floats | None = None
    """(Active, at rest) × rows × channels, in standard scores. A class decoder knows only the first."""
    independent_s: Floats | None = None
    """For each row: the variance of a mean over T seconds is about this, divided by T."""
    loadings: Floats | None = None
    """Rows × factors × channels: what the channels share."""
    patience: Floats | None = None
    """Rows × channels: for how many steps a feature may stand still before it counts as silent."""


def z_limit(cleaning: Cleaning) -> float:
    """How many standard deviations from its mean a feature may go."""
    return cleaning.limit_sd or (TIGHT_LIMIT_SD if cleaning.guard else _LOOSE_LIMIT_SD)


class Standardiser:
    """Reads and rewrites `values`, which is rows × the workspace's width, and leaves the result in `z`."""

    def __init__(
        self,
        space: Workspace,
        cleaning: Cleaning,
        values: Floats,
        keeps_offset: Bools,
        trained: Floats,
        stats: FeatureStats,
    ) -> None:
        self._space = space
        self._values = values
        self.z = space.array(*values.shape)
        self.scaling = space.padded(trained)
        """The live copy of the model's scaling, which adaptation may rewrite."""
        self.limit = np.array([z_limit(cleaning)])
        """Which adaptation may tighten."""
        self.known = space.array(*values.shape)
        """1 for each of `z` that was measured at this step, and not left out or estimated."""
        self.offset_rows = keeps_offset & cleaning.guard
        """Those that an electrode's offset passes into. With no guard the signal is not a voltage."""
        self.shift = space.array(*values.shape)
        """What baselines that follow take from each feature, in the model's standard deviations."""
        self.outcome = space.array(scaling.OUTCOME_COUNT, dtype=np.int64)
        self.silent = space.array(space.width)
        self.counters = space.array(baseline.COUNTER_COUNT, dtype=np.int64)
        self.calls: list[Call] = []

        spread = np.divide(1, trained[:, 1], out=np.zeros_like(trained[:, 1]), where=trained[:, 1] > 0)
        fixed = space.padded(np.concatenate([trained, spread[:, None]], axis=1))
        if stats.patience is not None:
            memory = space.array(2, *values.shape)
            arguments = fixed, space.padded(stats.patience), memory, self.silent, self.outcome, values
            self.calls.append(scaling.drop_silent.bind(*arguments))
        self._bind_baselines(cleaning, keeps_offset, fixed, stats)
        results = self.known, self.z, self.outcome
        self.calls.append(scaling.standardise.bind(values, self.scaling, self.limit, self.silent, *results))
        if stats.loadings is not None:
            self.calls.append(factors.bind_fill(space, stats.loadings, self.known, self.z))

    def _bind_baselines(
        self, cleaning: Cleaning, keeps_offset: Bools, fixed: Floats, stats: FeatureStats
    ) -> None:
        space = self._space
        values = self._values
        table = space.array(len(values), baseline.ROW_COLUMNS)
        table[:, baseline.KEEPS_OFFSET] = keeps_offset
        memory = space.array(baseline.PLANES, *values.shape)
        offsets_jump = cleaning.guard and keeps_offset.any()
        self._forgotten: list[Floats] = []
        """What a break clears."""
        if stats.levels is not None:
            self.shift = memory[baseline.SHIFT]
            table[:, baseline.INDEPENDENT_S] = stats.independent_s
            settings = (
                space.step_s,
                float(cleaning.baseline_s),
                z_limit(cleaning),
                fixed,
                space.padded(stats.levels),
            )
            self.calls.append(baseline.follow.bind(*settings, self.counters, table, memory, values))
            if offsets_jump:
                self.calls.append(
                    baseline.follow_jumps.bind(
                        space.steps_in(baseline.JUMP_S), z_limit(cleaning), fixed, table, memory, values
                    )
                )
        elif offsets_jump:
            self.calls.append(
                baseline.rezero.bind(space.steps_in(baseline.REZERO_S), self.scaling, table, memory, values)
            )
            self._forgotten = [memory, table[:, baseline.EVIDENCE_S]]

    def note_break(self) -> None:
        """Have the baselines found anew, as after a gap in the signal."""
        self.counters[baseline.BLIND_STEPS] = _LONG_AGO_STEPS
        self.counters[baseline.CONTINUOUS] = 0
        for array in self._forgotten:
            array[...] = 0
