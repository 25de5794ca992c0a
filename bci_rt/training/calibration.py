"""Which part of a recording a fit learns from."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bci_rt.arrays import Bools
from bci_rt.recording import Change, Movement, Recording
from bci_rt.settings import Recipe

RUN_IN_S = 10.0
"""How much signal a decoder is given before the steps that count."""


def for_training(recipe: Recipe, recording: Recording) -> Recording:
    """The recording with its `calibration` settled, and only the cues and exclusions that bear on it.

    Where a recording does not say, all is calibration that has movement, or for a class decoder all of it.
    """
    spans = recording.calibration
    if spans is None:
        if recording.movement is None or recipe.decoder.classifies:
            return recording
        return replace(recording, calibration=_with_movement(recording, recording.movement))
    rate_hz = recording.layout.rate_hz
    cues = tuple(cue for cue in recording.markers if any(round(cue.time_s * rate_hz) in s for s in spans))
    returned = _returned(recording, spans)
    changes = tuple(change._replace(excluded=change.excluded - returned) for change in recording.changes)
    return replace(recording, markers=cues, changes=changes)


def _with_movement(recording: Recording, movement: Movement) -> tuple[range, ...] | None:
    """The samples with movement, or None if it has no holes."""
    given = np.hstack([part for part in (movement.position, movement.velocity) if part is not None])
    known = np.asarray(np.isfinite(given).all(axis=1))
    if known.all():
        return None
    samples = np.round(movement.times_s * recording.layout.rate_hz).astype(int).tolist()
    return tuple(
        range(max(0, samples[run.start]), min(samples[run.stop - 1] + 1, recording.samples))
        for run in runs_of(known)
    )


def _returned(recording: Recording, spans: tuple[range, ...]) -> set[int]:
    """The columns that were excluded for most of the calibration, and then taken back to be learnt."""
    missed: Counter[int] = Counter()
    for change, after in pairwise([*recording.changes, Change(recording.samples)]):
        overlaps = (range(max(s.start, change.sample), min(s.stop, after.sample)) for s in spans)
        missed.update(dict.fromkeys(change.excluded, sum(map(len, overlaps))))
    mostly = {column for column, samples in missed.items() if 2 * samples > sum(map(len, spans))}
    return mostly - recording.changes[-1].excluded if mostly else mostly


def counted_steps(recording: Recording, step: int) -> Bools:
    """For each step of so many samples, whether it may be trained on or scored."""
    if recording.calibration is None:
        return np.ones(recording.samples // step, bool)
    return steps_within(recording.calibration, recording.samples, step)


def steps_within(spans: Iterable[range], samples: int, step: int) -> Bools:
    """For each step, whether one of these spans of samples touches it."""
    within = np.zeros(samples // step, bool)
    for span in spans:
        within[span.start // step : -(-span.stop // step)] = True
    return within


def runs_of(mask: Bools) -> list[range]:
    """Each stretch at which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
