"""What a fit learns from: features, made by the kernels that run live, beside the movement or the trials."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy

from bci_rt.arrays import Bools, Floats, Ints
from bci_rt.decoders.base import ClassDecoder, Rows, Trials
from bci_rt.decoders.variables import Variable
from bci_rt.dsp.guard import FAILED
from bci_rt.dsp.scaling import store_step
from bci_rt.errors import InputError, shorten
from bci_rt.limits import MAX_AXES, MAX_CLASSES
from bci_rt.model.channels import ChannelStats, measure_channels
from bci_rt.model.extractor import Extractor
from bci_rt.model.guard import check_failures
from bci_rt.model.readout import Steps
from bci_rt.recording import ACTIVE, Change, Movement, Recording
from bci_rt.settings import Recipe

Progress = Callable[[str, float], None]
"""Told what is going on, and what share of it is done."""

_SPACER_S = 2.0
"""Blank steps between two recordings, in which a decoder forgets the first."""
RUN_IN_S = 10.0
"""How much signal a decoder is given before the steps that count."""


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

    @property
    def warm(self) -> Bools:
        return np.asarray(~np.isnan(self.values[:, 0]).all(axis=1))

    @property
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


def for_training(recipe: Recipe, recording: Recording) -> Recording:
    """The recording with its `calibration` settled, and only the cues and exclusions that bear on it.

    Where a recording does not say, all is calibration that has movement, or for a class decoder all of it.
    A channel that is excluded for most of the calibration but not at the end was taken back to be learnt.
    """
    rate_hz, movement = recording.layout.rate_hz, recording.movement
    spans = recording.calibration
    if spans is None:
        spans = _known(movement, rate_hz) if movement and not recipe.decoder.classifies else None
        return replace(recording, calibration=spans and tuple(_within(s, recording.samples) for s in spans))
    cues = tuple(cue for cue in recording.markers if any(round(cue.time_s * rate_hz) in s for s in spans))
    missed: Counter[int] = Counter()
    for change, after in pairwise([*recording.changes, Change(recording.samples)]):
        overlaps = (range(max(s.start, change.sample), min(s.stop, after.sample)) for s in spans)
        missed.update(dict.fromkeys(change.excluded, sum(map(len, overlaps))))
    mostly = {column for column, samples in missed.items() if 2 * samples > sum(map(len, spans))}
    returned = mostly - recording.changes[-1].excluded if mostly else mostly
    changes = tuple(change._replace(excluded=change.excluded - returned) for change in recording.changes)
    return replace(recording, markers=cues, changes=changes)


def _known(movement: Movement, rate_hz: float) -> tuple[range, ...] | None:
    """The samples with movement, or None if it has no holes."""
    given = np.hstack([part for part in (movement.position, movement.velocity) if part is not None])
    known = np.asarray(np.isfinite(given).all(axis=1))
    if known.all():
        return None
    samples = np.round(movement.times_s * rate_hz).astype(int).tolist()
    return tuple(range(samples[run.start], samples[run.stop - 1] + 1) for run in runs_of(known))


def _within(span: range, samples: int) -> range:
    return range(max(0, span.start), min(span.stop, samples))


def runs_of(mask: Bools) -> list[range]:
    """Each stretch at which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def extract(
    recipe: Recipe,
    recordings: Sequence[Recording],
    exclude: Iterable[str | int] = (),
    progress: Progress | None = None,
    channel_stats: ChannelStats | None = None,
    test: Sequence[Recording] = (),
) -> Dataset:
    """The calibration of `recordings`, which settle the classes and the channels; then all of `test`."""
    if not recordings:
        raise InputError("There is no recording to learn from. Give at least one.")
    recordings = [for_training(recipe, recording) for recording in recordings]
    decoder = recipe.decoder
    if isinstance(decoder, ClassDecoder):
        classes = classes_in(decoder, recordings)
    else:
        classes = ()
        _check_movement([*recordings, *test])
    channel_stats = channel_stats or measure_channels(recipe, recordings, exclude)
    whole = [replace(recording, calibration=None) for recording in test]
    parts = [_Part(Extractor(recipe, channel_stats, each.layout), each) for each in (*recordings, *whole)]
    extractor = parts[0].extractor
    spans: list[slice] = []
    total = 0
    for part in parts:
        start = total + extractor.space.steps_in(_SPACER_S) if spans else 0
        total = start + len(part.steps)
        spans.append(slice(start, total))
    movements = [] if classes else [recording.movement for recording in recordings]
    data = Dataset(
        recipe=recipe,
        step_s=extractor.space.step_s,
        values=np.full((total, len(extractor.rows), len(extractor.columns)), np.nan, np.float32),
        keeps_offset=extractor.keeps_offset,
        causes=np.zeros(total, np.int64),
        activity=np.full(total, ACTIVE, np.int64),
        restarts=np.zeros(total, bool),
        channel_stats=channel_stats,
        rows=extractor.rows,
        counted=np.zeros(total, bool),
        warnings=(),
        spans=tuple(spans),
        movement={},
        trials=Trials(np.empty(0, np.int64), np.empty(0, np.int64), 0),
        classes=classes,
        click=np.zeros(total, bool)
        if movements and any(m and m.click is not None for m in movements)
        else None,
        axes=next((movement.names for movement in movements if movement and movement.names), ()),
    )
    warnings: dict[str, str] = {}
    for part, span in zip(parts, spans, strict=True):
        for done in part.fill(data, span.start):
            warnings = part.extractor.warnings() | warnings
            if progress:
                progress("Computing features", done / total)
        check_failures(part.extractor.space, int((data.causes[span] == FAILED).sum()), len(part.steps))
        data = part.add_truth(data, span)
    return replace(data, warnings=tuple(warnings.values()))


class _Part:
    """One recording's share of a dataset."""

    def __init__(self, extractor: Extractor, recording: Recording) -> None:
        self.extractor = extractor
        self._recording = recording
        step = extractor.space.step
        counted = np.full(recording.samples // step, recording.calibration is None)
        for span in recording.calibration or ():
            counted[span.start // step : -(-span.stop // step)] = True
        margin = extractor.space.steps_in(RUN_IN_S + extractor.warmup_s)
        self._kept = np.asarray(scipy.ndimage.maximum_filter1d(counted, 2 * margin + 1))
        for span in recording.discarded:
            self._kept[span.start // step : -(-span.stop // step)] = False
        self.steps = np.flatnonzero(self._kept)
        self._counted = counted[self.steps]

    def fill(self, data: Dataset, done: int) -> Iterator[int]:
        """Run the recording into `data` from step `done` on, yielding how far that has got."""
        extractor, recording = self.extractor, self._recording
        step = extractor.space.step
        output = extractor.space.array(extractor.values.size + 1)
        store = store_step.bind(extractor.values.reshape(-1), extractor.guard.flags, output)
        program = extractor.program([store], output)
        for run in runs_of(self._kept):
            gap, activity = True, ACTIVE
            for item in recording.interleaved(recording.changes, run.start * step, run.stop * step):
                if isinstance(item, Change):
                    gap, activity = gap or item.gap, item.activity
                    if item.excluded != extractor.excluded:
                        extractor.leave_out(item.excluded)
                    continue
                if gap:
                    extractor.restart()
                    data.restarts[done], gap = True, False
                rows = program.run(item)
                steps = slice(done, done + len(rows))
                features = rows[:, :-1].reshape(-1, *extractor.values.shape)[..., : len(extractor.columns)]
                # Beyond single precision a value is an artefact, and is left out like one.
                data.values[steps] = np.where(abs(features) < 1e30, features, np.nan)
                data.causes[steps] = rows[:, -1]
                data.activity[steps] = activity
                done = steps.stop
                yield done

    def add_truth(self, data: Dataset, span: slice) -> Dataset:
        """`data` with this recording's movement or trials."""
        recording, decoder = self._recording, data.recipe.decoder
        step, rate_hz = self.extractor.space.step, recording.layout.rate_hz
        data.counted[span] = self._counted
        if isinstance(decoder, ClassDecoder):
            own = trials_in(decoder, data.classes, recording, step / rate_hz, len(self._kept))
            whole = self._kept[own.last_steps] & self._kept[own.last_steps + 1 - own.window]
            last_steps = span.start + np.searchsorted(self.steps, own.last_steps[whole])
            labels = np.r_[data.trials.labels, own.labels[whole]]
            return replace(data, trials=Trials(np.r_[data.trials.last_steps, last_steps], labels, own.window))
        assert recording.movement
        movement, times_s = recording.movement, ((self.steps + 1) * step - 1) / rate_hz
        if data.click is not None and movement.click is not None:
            data.click[span] = np.interp(times_s, movement.times_s, movement.click, 0, 0) >= 0.5
        known = movement_at(movement, times_s, data.step_s)
        for name, values in known.items():
            everywhere = data.movement.setdefault(name, np.full((len(data.values), values.shape[1]), np.nan))
            everywhere[span] = np.where(self._counted[:, None], values, np.nan)
        return data


def _check_movement(recordings: Sequence[Recording]) -> None:
    dims = set()
    for recording in recordings:
        if recording.movement is None:
            raise InputError(
                f"{recording.source} holds no movement to learn from. Name its movement with hand.stream or "
                "hand.channels, or use a class decoder on its events."
            )
        given = recording.movement.position, recording.movement.velocity
        dims |= {values.shape[1] for values in given if values is not None}
    names = {r.movement.names for r in recordings if r.movement and r.movement.names}
    if len(set(map(frozenset, names))) < len(names):
        orders = " and ".join(sorted(", ".join(each) for each in names))
        raise InputError(f"The recordings have their axes in different orders: {orders}. Set hand.channels.")
    if len(dims) > 1 or not 1 <= min(dims, default=1) <= MAX_AXES:
        raise InputError(
            f"The movement has {' and '.join(map(str, sorted(dims)))} dimensions, but needs 1 to {MAX_AXES}, "
            "and the same number throughout. Choose them with hand.channels."
        )


def movement_at(movement: Movement, times_s: Floats, step_s: float) -> dict[Variable, Floats]:
    """All six variables at evenly spaced times, NaN where the movement is unknown."""
    given = movement.position, movement.velocity
    position, velocity = (
        None if values is None else _resample(movement.times_s, values, times_s) for values in given
    )
    if velocity is None:
        if position is None:
            raise InputError("The movement has neither position nor velocity. Give at least one.")
        velocity = derivative(position, step_s)
    if position is None:
        position = np.where(np.isnan(velocity), np.nan, np.nancumsum(velocity, axis=0) * step_s)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    acceleration = derivative(velocity, step_s)
    return {
        "position": position,
        "velocity": velocity,
        "speed": speed,
        "direction": velocity / np.where(speed == 0, 1.0, speed),
        "acceleration": acceleration,
        "acceleration_size": np.linalg.norm(acceleration, axis=1, keepdims=True),
    }


def _resample(known_s: Floats, values: Floats, times_s: Floats) -> Floats:
    """Linear interpolation, which holds each end for one typical interval and is NaN beyond."""
    if len(known_s) < 2:
        return np.full((len(times_s), values.shape[1]), np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    result = np.column_stack([np.interp(times_s, known_s, column) for column in values.T])
    margin_s = np.median(np.diff(known_s))
    result[(times_s < known_s[0] - margin_s) | (times_s > known_s[-1] + margin_s)] = np.nan
    return result


def derivative(values: Floats, step_s: float) -> Floats:
    """By five points, or by as many as are known near an end or a gap."""
    padded = np.pad(values, ((2, 2), (0, 0)), constant_values=np.nan)
    far_before, before, now, after, far_after = (padded[shift : shift + len(values)] for shift in range(5))
    result = (8 * (after - before) - (far_after - far_before)) / 12
    for fallback in ((after - before) / 2, after - now, now - before):
        result = np.where(np.isnan(result), fallback, result)
    return np.where(np.isnan(now), np.nan, result / step_s)


def classes_in(decoder: ClassDecoder, recordings: Sequence[Recording]) -> tuple[str, ...]:
    """The classes that the settings name, or else every label, with numbers in their order."""
    found = sorted({marker.label for recording in recordings for marker in recording.markers}, key=_natural)
    classes = tuple(dict.fromkeys(decoder.classes or found))
    seen = (
        f"Its event labels are: {shorten(found)}."
        if found
        else "It has no events, or none during calibration."
    )
    if missing := [label for label in classes if label not in found]:
        raise InputError(f"The data has no events labelled {shorten(missing)}. {seen} Set decoder.classes.")
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise InputError(
            f"A class decoder needs 2 to {MAX_CLASSES} classes, and the data gives {len(classes)}. {seen} "
            "Set decoder.classes, or choose a continuous decoder."
        )
    return classes


def _natural(label: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d{1,18})", label))]


def trials_in(
    decoder: ClassDecoder, classes: Sequence[str], recording: Recording, step_s: float, steps: int
) -> Trials:
    """The trials whose windows lie within the recording's `steps`."""
    window = decoder.window_steps(step_s)
    starts = sorted(
        (round((marker.time_s + decoder.offset_s) / step_s), classes.index(marker.label))
        for marker in recording.markers
        if marker.label in classes
    )
    inside = np.array([pair for pair in starts if 0 <= pair[0] <= steps - window], np.int64).reshape(-1, 2)
    return Trials(inside[:, 0] + window - 1, inside[:, 1], window)
