"""What a fit learns from: features, made by the kernels that run live, beside the movement or the trials."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.decoders.base import ClassDecoder, Rows, Trials
from bci_rt.decoders.variables import Variable
from bci_rt.dsp.guard import FAILED
from bci_rt.errors import InputError
from bci_rt.model.channels import ChannelStats, measure_channels
from bci_rt.model.guard import check_failures
from bci_rt.model.readout import Steps, warm_steps
from bci_rt.recording import ACTIVE, Recording
from bci_rt.settings import Recipe
from bci_rt.training.calibration import counted_steps, for_training
from bci_rt.training.extraction import Extraction, HeadStart
from bci_rt.training.truth import check_movement, classes_in, movement_at, trials_in

Progress = Callable[[str, float], None]
"""Told what is going on, and what share of it is done."""

_SPACER_S = 2.0
"""Blank steps between two recordings, in which a decoder forgets the first."""


@dataclass(frozen=True)
class Dataset(Steps):
    """The steps of one or more recordings, end to end. What lies far from any that count is left out."""

    channel_stats: ChannelStats
    rows: Rows
    counted: Bools
    """The steps that may be trained on or scored. Movement and trials lie within them."""
    warnings: tuple[str, ...]
    """What was lastingly wrong with the signal at some time."""
    spans: tuple[slice, ...]
    """Each recording's steps."""
    movement: dict[Variable, Floats]
    """Steps × columns, NaN where unknown. Empty for a class decoder."""
    trials: Trials
    classes: tuple[str, ...]
    axes: tuple[str, ...] = ()
    """The movement's names for its axes, if it has any."""
    click: Bools | None = None
    """For each step, whether a click was being made. None if no recording says."""

    @property
    def dims(self) -> int:
        return 0 if self.classes else int(self.movement["velocity"].shape[1])

    @cached_property
    def warm(self) -> Bools:
        return warm_steps(self.values)

    @cached_property
    def scored(self) -> Ints:
        """The steps at which the truth is known: those with movement, or the last of each trial."""
        if self.classes:
            return self.trials.last_steps
        return np.flatnonzero(np.isfinite(np.hstack(list(self.movement.values()))).all(axis=1))

    def delayed(self, delay_s: float) -> "Dataset":
        """With the movement of so long ago at each step."""
        steps = round(delay_s / self.step_s)
        movement = {name: np.full_like(values, np.nan) for name, values in self.movement.items()}
        for name, values in self.movement.items():
            for span in self.spans:
                late = movement[name][span][steps:]
                late[:] = values[span][: len(late)]
        return replace(self, movement=movement)


class _Part(NamedTuple):
    """One recording's share of a dataset."""

    recording: Recording
    extraction: Extraction
    kept: Bools
    """For each of the recording's steps, whether it is in the dataset."""
    counted: Bools
    """For each of those that are, whether it counts."""


def extract(
    recipe: Recipe,
    recordings: Sequence[Recording],
    exclude: Iterable[str | int] = (),
    progress: Progress | None = None,
    channel_stats: ChannelStats | None = None,
    test: Sequence[Recording] = (),
    head_start: HeadStart | None = None,
) -> Dataset:
    """The calibration of `recordings`, which settle the classes and the channels; then all of `test`.

    A `head_start` belongs to a single recording, and changes nothing but the time taken.
    """
    if not recordings:
        raise InputError("There is no recording to learn from. Give at least one.")
    recordings = [for_training(recipe, recording) for recording in recordings]
    decoder = recipe.decoder
    classes = classes_in(decoder, recordings) if isinstance(decoder, ClassDecoder) else ()
    if not classes:
        check_movement([*recordings, *test])
    if channel_stats is None:
        measure = head_start.measure_channels if head_start else measure_channels
        channel_stats = measure(recipe, recordings, exclude)
    whole = [replace(recording, calibration=None) for recording in test]
    parts = [_part_of(recipe, channel_stats, each, head_start) for each in (*recordings, *whole)]
    _run(parts, progress)
    data = _joined(recipe, channel_stats, parts)
    if isinstance(decoder, ClassDecoder):
        return replace(data, classes=classes, trials=_trials(decoder, classes, parts, data))
    return _with_movement(data, parts, recordings)


def _part_of(
    recipe: Recipe, channel_stats: ChannelStats, recording: Recording, head_start: HeadStart | None
) -> _Part:
    extraction = (head_start or HeadStart()).extraction(recipe, channel_stats, recording)
    kept = extraction.kept_steps(recording)
    counted = counted_steps(recording, extraction.extractor.space.step)
    return _Part(recording, extraction, kept, counted[kept])


def _run(parts: Sequence[_Part], progress: Progress | None) -> None:
    total = sum(len(part.counted) for part in parts)
    before = 0
    for part in parts:
        for done in part.extraction.run(part.recording):
            if progress:
                progress("Computing features", (before + done) / total)
        causes = part.extraction.columns()[1]
        check_failures(part.extraction.extractor.space, int((causes == FAILED).sum()), len(causes))
        before += len(causes)


def _joined(recipe: Recipe, channel_stats: ChannelStats, parts: Sequence[_Part]) -> Dataset:
    """The parts' features end to end, with no truth yet."""
    extractor = parts[0].extraction.extractor
    spans: list[slice] = []
    for part in parts:
        start = spans[-1].stop + extractor.space.steps_in(_SPACER_S) if spans else 0
        spans.append(slice(start, start + len(part.counted)))
    values, causes, activity, restarts = zip(*(part.extraction.columns() for part in parts), strict=True)
    warnings: dict[str, str] = {}
    for part in parts:
        warnings = part.extraction.warnings | warnings
    return Dataset(
        recipe=recipe,
        step_s=extractor.space.step_s,
        values=_spaced(values, spans, np.nan),
        keeps_offset=extractor.keeps_offset,
        causes=_spaced(causes, spans, 0),
        activity=_spaced(activity, spans, ACTIVE),
        restarts=_spaced(restarts, spans, False),
        channel_stats=channel_stats,
        rows=extractor.rows,
        counted=_spaced([part.counted for part in parts], spans, False),
        warnings=tuple(warnings.values()),
        spans=tuple(spans),
        movement={},
        trials=Trials(np.empty(0, np.int64), np.empty(0, np.int64), 0),
        classes=(),
    )


def _spaced(arrays: Sequence[Array], spans: Sequence[slice], blank: float) -> Array:
    """Each array at its span, and `blank` between them."""
    if len(arrays) == 1:
        return arrays[0]
    joined = np.full((spans[-1].stop, *arrays[0].shape[1:]), blank, arrays[0].dtype)
    for array, span in zip(arrays, spans, strict=True):
        joined[span] = array
    return joined


def _trials(decoder: ClassDecoder, classes: Sequence[str], parts: Sequence[_Part], data: Dataset) -> Trials:
    """Those whose windows were kept."""
    last_steps = []
    labels = []
    for (recording, extraction, kept, _), span in zip(parts, data.spans, strict=True):
        step_s = extraction.extractor.space.step / recording.layout.rate_hz
        own = trials_in(decoder, classes, recording, step_s, len(kept))
        whole = kept[own.last_steps] & kept[own.last_steps + 1 - own.window]
        last_steps.append(span.start + np.searchsorted(np.flatnonzero(kept), own.last_steps[whole]))
        labels.append(own.labels[whole])
    return Trials(np.concatenate(last_steps), np.concatenate(labels), own.window)


def _with_movement(data: Dataset, parts: Sequence[_Part], training: Sequence[Recording]) -> Dataset:
    """The `training` recordings settle the axes' names, and whether there are clicks."""
    movements = []
    clicks = []
    for recording, extraction, kept, counted in parts:
        movement = recording.movement
        assert movement
        last_samples = (np.flatnonzero(kept) + 1) * extraction.extractor.space.step - 1
        times_s = last_samples / recording.layout.rate_hz
        known = movement_at(movement, times_s, data.step_s)
        movements.append({name: np.where(counted[:, None], values, np.nan) for name, values in known.items()})
        clicks.append(np.zeros(len(times_s), bool))
        if movement.click is not None:
            clicks[-1][:] = np.interp(times_s, movement.times_s, movement.click, 0, 0) >= 0.5
    given = [recording.movement for recording in training if recording.movement]
    return replace(
        data,
        movement={name: _spaced([each[name] for each in movements], data.spans, np.nan) for name in known},
        click=_spaced(clicks, data.spans, False) if any(each.click is not None for each in given) else None,
        axes=next((each.names for each in given if each.names), ()),
    )
