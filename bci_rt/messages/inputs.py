"""What reaches the engine besides samples. Each is recorded with the sample count at which it entered."""

from typing import Literal

from msgspec import Struct

from bci_rt.messages.commands import Command
from bci_rt.messages.verdict import Verdict

ModelSource = Literal["fit", "load", "start"]


def adapted_name(name: str) -> str:
    """The file of one of a session's models, with what adaptation has added to it."""
    return name.removesuffix(".npz") + "-adapted.npz"


def model_name(number: int) -> str:
    """The file of a session's model. They count from 1, with the one that it was given."""
    return f"model-{number:03}.npz"


class _Input(Struct, tag_field="cmd"):
    pass


class Hand(_Input, tag="hand", omit_defaults=True):
    """The controller's axes for the steps that follow, from −1 to 1; null if it has gone or is no use."""

    axes: list[float] | None
    button: bool = False
    late_s: float = 0.0
    """How long before each step the controller read so, if its samples came too late for their own steps."""
    problem: str | None = None
    """Why there are no axes, though the stream is there."""


class Freshness(_Input, tag="freshness"):
    """Whether the samples that follow are fresh. A backlog is filtered, but moves nothing."""

    fresh: bool
    detail: str | None = None


class Gap(_Input, tag="gap"):
    """The next sample does not follow on from the last, so the filters must start afresh."""

    detail: str


class Install(_Input, tag="install"):
    """A model is installed. `name` is its file among the session's models."""

    name: str
    source: ModelSource = "fit"
    """The answer to a `train` event, the operator's `load`, or the model that the engine was made with."""
    verdict: Verdict | None = None


class TrainingFailed(_Input, tag="training_failed"):
    """The fit that was asked for gave no model worth installing."""

    reason: str
    verdict: Verdict | None = None


class Hold(_Input, tag="hold"):
    """What the first block waits for. The engine is made with it."""

    operator: bool = False
    """The operator starts the session, and accepts each fitted model."""
    windows: bool = False


class WindowsUp(_Input, tag="windows"):
    """The windows are up, or else `problem` says why they will not be."""

    problem: str | None = None


class Unrecorded(_Input, tag="unrecorded"):
    """From here on no samples are kept, so nothing new can be fitted."""


class Suspend(_Input, tag="suspend"):
    """A plugin took too long over the step under way, and was cut off."""

    plugin: str


Input = Command | Suspend | Hand | Freshness | Gap | Install | TrainingFailed | Hold | WindowsUp | Unrecorded


class Entry(Struct):
    """One line of a session's journal."""

    sample: int
    input: Input


class ModelFile(Struct):
    """The file that an `Install` names."""

    name: str
    content: bytes
