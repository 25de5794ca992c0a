"""What a decoder is: settings that can fit weights, and build from them what runs at each step."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from bci_rt.arrays import Array, Bools, Floats, Ints
from bci_rt.config.base import Listed, Settings, Text, Window
from bci_rt.decoders.variables import VARIABLES, Variable, columns_of, in_order
from bci_rt.dsp.program import AnyCall
from bci_rt.dsp.supervisor import Stage, StageCall, Supervisor
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError, suggest
from bci_rt.limits import MAX_CLASSES, MAX_WINDOW_S

Rows = tuple[tuple[str, str], ...]
"""For each row of features: the name of its `[features]` table, and its own name within that, if any."""


@dataclass(frozen=True)
class Trials:
    """Labelled windows of steps, all of one length."""

    last_steps: Ints
    labels: Ints
    """Indices into the classes."""
    window: int


@dataclass(frozen=True)
class TrainingSet:
    """Standardised features, and what is to be learnt from them."""

    z: Array
    """Steps × rows × channels in float32, with 0 where the live decoder would be given 0."""
    rows: Rows
    step_s: float
    usable: Bools
    """The steps that may be fitted to. Features of other steps may serve as their past; movement may not."""
    movement: Mapping[Variable, Floats]
    """Steps × columns for each variable, NaN outside `usable`. Empty for a class decoder."""
    trials: Trials
    """Only those that may be fitted to: two or more of each class. None for a continuous decoder."""
    classes: tuple[str, ...]
    scaling: Floats
    """Rows × 2 × channels: the mean that was taken from each feature, and the factor that then gave `z`."""
    click: Bools | None = None
    """For each step, whether a click was being made, where the data say."""

    @property
    def dims(self) -> int:
        return int(self.movement["velocity"].shape[1])

    @property
    def flat(self) -> Array:
        """Steps × features."""
        return self.z.reshape(len(self.z), -1)

    def behaviour(self) -> Floats:
        """Steps × (velocity, speed, and any click): all that the features are known to follow."""
        click = [] if self.click is None else [self.click]
        return np.column_stack([self.stacked(("velocity", "speed")), *click])

    def stacked(self, variables: Iterable[Variable]) -> Floats:
        return np.hstack([self.movement[variable] for variable in variables])


@dataclass(frozen=True)
class Fit:
    """What fitting gives."""

    weights: dict[str, Array]
    summary: str = "its weights"
    """What was fitted, as a phrase for the operator."""
    held_out: Floats | None = None
    """Steps × columns of cross-validated output, NaN where there is none, if fitting made it anyway."""


@dataclass(frozen=True)
class Fitted:
    """A model's decoder, as `build` is given it."""

    weights: Mapping[str, Array]
    rows: Rows
    dims: int
    classes: tuple[str, ...]

    def take(self, name: str, *shape: int | None) -> Floats:
        """A copy of some weights, of this shape; None allows any length.

        Kernels check no bounds and a model may come from anyone, so all weights must pass through here.
        """
        array = self.weights.get(name)
        if array is None or array.ndim != len(shape) or not array.size:
            fits = False
        else:
            fits = all(wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True))
        if not fits:
            raise InputError(f"The model's weights {name!r} do not fit its settings. Train it again.")
        return np.array(array, np.float64, order="C")


@dataclass(frozen=True)
class DecoderStage:
    """A decoder, ready to run."""

    on_step: Sequence[AnyCall]
    out: Floats
    """What `on_step` leaves there is the step's value for each of the decoder's columns."""
    delay_s: float = 0.0
    """How far in the past the estimate lies, where it is not of the present."""
    live: Mapping[str, Floats] = field(default_factory=dict)
    """Arrays that the kernels use, which adaptation may read and rewrite between steps."""


class Decoder(Settings):
    """The `[decoder]` table."""

    kind: str

    classifies: ClassVar[bool] = False

    @model_validator(mode="after")
    def _knows_variables(self) -> Self:
        for name in getattr(self, "variables", ()):
            if name not in VARIABLES:
                raise ValueError(f"has no variable {name!r}. {suggest(name, VARIABLES)}")
        return self

    @property
    def outputs(self) -> tuple[Variable, ...]:
        """The movement variables that it gives, in the order of `VARIABLES`."""
        return () if self.classifies else in_order(getattr(self, "variables", ("velocity",)))

    def columns(self, dims: int) -> tuple[str, ...]:
        return ("label",) if self.classifies else columns_of(self.outputs, dims)

    @abstractmethod
    def fit(self, data: TrainingSet) -> Fit:
        """Learn from the usable steps or trials alone."""

    def for_steering(self) -> "Decoder":
        """The form of it that gives a cursor's velocity. Stored models rely on this staying as it is."""
        return self

    def start(self, fitted: Fitted) -> Stage:
        """A plugin's stage. Its `step` takes a row of `TrainingSet.flat`, and returns the step's columns."""
        raise InputError("It has no method `start`. Add one.")

    def build(self, space: Workspace, z: Floats, fitted: Fitted) -> DecoderStage:
        """Allocate in `space` and bind kernels that read `z`, which is rows × the workspace's width.

        `space.clock[STEPS]` stays 0 until the features are warm, and then counts the steps before this one.
        """
        supervisor = Supervisor(f"decoder {self.kind!r}")
        stage = supervisor.require(lambda: self.start(fitted))
        out = space.array(len(self.columns(fitted.dims)))
        features = z[:, : space.channels].flatten
        space.plugins.append(StageCall(supervisor, stage, features, out, space.state(1), len(fitted.classes)))
        return DecoderStage(space.plugins[-1:], out)


class ClassDecoder(Decoder):
    """A decoder whose one column is an index into the classes, or NaN until its first window is full."""

    classes: Annotated[tuple[Text, ...], Listed, Field(max_length=MAX_CLASSES)] = ()
    """The event labels to tell apart, in order around the circle. Empty, it is every label in the data."""
    window_s: Window = 0.5
    """How much signal goes into a decision."""
    offset_s: float = Field(0.0, ge=-MAX_WINDOW_S, le=MAX_WINDOW_S)
    """How long after its event a trial's window starts."""

    classifies: ClassVar[bool] = True

    def top_up(self, data: TrainingSet, fitted: Fitted) -> dict[str, Array] | None:
        """The weights with a few new trials learnt as well. None if it cannot add to what it knows."""
        return None

    def window_steps(self, step_s: float) -> int:
        return max(1, round(self.window_s / step_s))
