"""The parts of a model that work a cursor: steering tuned for the closed loop, and a click decoder."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from bci_rt.arrays import Floats, Ints
from bci_rt.decoders.base import Decoder, DecoderStage, Fitted, Rows
from bci_rt.decoders.system import build_system
from bci_rt.decoders.variables import SIZES, spans_of
from bci_rt.dsp import steering
from bci_rt.dsp.design import retention
from bci_rt.dsp.program import AnyCall
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError
from bci_rt.model.correction import Correction, bind_correction

Positive = Annotated[float, Meta(gt=0)]
Duration = Annotated[float, Meta(ge=0, le=3600)]

_LONGEST_HOLD_S = 0.6
"""A click's score that stays high must not freeze the cursor."""


@dataclass(frozen=True)
class SteeringSource:
    """An estimate of velocity from some of the features, and its part in the drive."""

    feature: str | None
    """The `[features]` table that it reads; None for all of them."""
    matrix: list[list[float]]
    offset: list[float]
    lasting: float
    """How much of its running mean is added: above 0 to undo a high-pass, below to shed slow noise."""
    weights: dict[str, Any] = field(default_factory=dict)
    """Of the decoder's form `for_steering`. With none, it is the model's own decoded velocity."""


@dataclass(frozen=True)
class Steering:
    """The drive is the sum of the sources. It is smoothed, bent and scaled into the cursor's velocity."""

    sources: Annotated[tuple[SteeringSource, ...], Meta(min_length=1, max_length=16)]
    mean_s: Duration
    """The time constant of the sources' running means."""
    smoothing_s: Duration
    gain: Positive
    curve: Annotated[float, Meta(ge=1, le=4)]
    top_speed: Positive
    """That of a full push, in the training data's units. Below it the speed goes with the power `curve`."""
    reach: Positive
    """Half the workspace's width, in the training data's units."""
    correction: dict[str, Any] = field(default_factory=dict)
    """Of the drive."""


@dataclass(frozen=True)
class ClickDecoder:
    """A linear recursion on the features, whose score reaches 1 at a click."""

    refractory_s: Duration
    reliable: bool
    """Whether it did well enough on held-out clicks for a session to use it in place of dwell."""
    weights: dict[str, Any] = field(default_factory=dict)


def rows_of(rows: Rows, feature: str | None) -> slice:
    """Where a `[features]` table lies among the rows, or all of them."""
    found = [index for index, (name, _) in enumerate(rows) if feature in (None, name)]
    if not found:
        raise InputError(f"The model steers by {feature!r}, which is none of its features. Train it again.")
    return slice(found[0], found[-1] + 1)


class Control:
    """The kernels from the standardised features and the decoder's output to the end of a row."""

    def __init__(
        self, space: Workspace, z: Floats, decoder: Decoder, stage: DecoderStage, fitted: Fitted
    ) -> None:
        self._space = space
        self._z = z
        self._decoder = decoder
        self._decoded = stage.out
        self._fitted = fitted
        self.calls: list[AnyCall] = []
        self.output = stage.out
        """The decoder's output, and after it any tuned drive."""
        self.drive = spans_of(decoder.outputs, fitted.dims).get("velocity")
        """The part of `output` that steers."""
        self.shaping = space.array(steering.SHAPING_COUNT)
        self.shaping[1:] = 1
        self.clicks = space.array(steering.COUNTER_COUNT, dtype=np.int64)
        self._smoothed = space.state(fitted.dims)
        self._click: tuple[Floats, float, int, int, Floats] | None = None

    def add_correction(self, correction: Correction) -> None:
        """Correct the decoder's output. A tuned drive has a correction of its own, and does not see this."""
        floor = np.full(len(self._decoded), -np.inf)
        for variable, span in spans_of(self._decoder.outputs, self._fitted.dims).items():
            if variable in SIZES:
                floor[span] = 0
        self.output = self._space.array(len(self._decoded))
        self.calls += bind_correction(self._space, self._z, correction, floor, self._decoded, self.output)

    def add_steering(self, tuned: Steering) -> None:
        space = self._space
        dims = self._fitted.dims
        decoded = self.output
        self.output = space.array(len(self._decoded) + dims)
        self.drive = slice(len(self._decoded), len(self.output))
        self.calls.append(steering.begin_drive.bind(decoded, self.output))
        keep = retention(tuned.mean_s, space.step_s)
        for source in tuned.sources:
            values = self._velocity_of(source)
            if np.shape(source.offset) != (dims,) or [len(row) for row in source.matrix] != [dims] * dims:
                raise InputError("The model's steering does not fit its axes. Train it again.")
            matrix = np.array(source.matrix, np.float64)
            offset = np.array(source.offset, np.float64)
            mean = float(source.lasting), keep, space.state(dims)
            self.calls.append(
                steering.add_source.bind(values, matrix, offset, *mean, self.output[self.drive])
            )
        if tuned.correction:
            drive = self.output[self.drive]
            floor = np.full(dims, -np.inf)
            self.calls += bind_correction(space, self._z, tuned.correction, floor, drive, drive)
        self.shaping[1:] = tuned.gain, tuned.curve, tuned.top_speed
        self.smooth(tuned.smoothing_s)

    def _velocity_of(self, source: SteeringSource) -> Floats:
        decoder = self._decoder
        values = self._decoded
        fitted = self._fitted
        if source.weights:
            decoder = decoder.for_steering()
            rows = rows_of(fitted.rows, source.feature)
            own = Fitted(source.weights, fitted.rows[rows], fitted.dims, ())
            stage = decoder.build(self._space, self._z[rows], own)
            self.calls += stage.on_step
            values = stage.out
        if "velocity" not in decoder.outputs:
            raise InputError("The model steers by a velocity that it does not decode. Train it again.")
        return values[spans_of(decoder.outputs, fitted.dims)["velocity"]]

    def add_click(self, click: ClickDecoder) -> None:
        space = self._space
        stage = build_system(space, self._z, Fitted(click.weights, self._fitted.rows, 1, ()), 1)
        self.calls += stage.on_step
        hold = space.steps_in(_LONGEST_HOLD_S) if click.reliable else 0
        self._click = stage.out, space.step_s, space.steps_in(click.refractory_s), hold, space.array(1)

    def smooth(self, seconds: float) -> None:
        """Set the time constant with which the drive is smoothed."""
        self.shaping[steering.KEEP] = retention(seconds, self._space.step_s)

    def columns(self, steer: bool) -> tuple[str, ...]:
        """Those that follow the decoder's in a row."""
        axes = range(self._fitted.dims if steer and self.drive else 0)
        return (*(["clicks"] if self._click else []), *(f"steer_{axis}" for axis in axes))

    def bind(self, flags: Ints, output: Floats, out: Floats) -> list[AnyCall]:
        """The calls that fill `out` with those columns from `output`, once the step has been judged."""
        calls: list[AnyCall] = []
        if self._click:
            calls.append(steering.find_click.bind(flags, *self._click, self.clicks, out))
            out = out[1:]
        if len(out):
            calls.append(
                steering.shape.bind(flags, self.clicks, self.shaping, output[self.drive], self._smoothed, out)
            )
        return calls
