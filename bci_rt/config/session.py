"""A session's blocks, its cursor and clicks, and how the model follows a signal that drifts."""

from typing import Annotated, Literal

from pydantic import Field

from bci_rt.config.base import Listed, Settings, Share, Text


class Block(Settings):
    """The session's protocol: one such table for each block, in order."""

    mode: Literal["rest", "hand", "watch", "assist", "brain"]
    """What moves the cursor: nothing (`rest`), the controller (`hand`), the computer (`watch`), computer and
    decoder together (`assist`), or the decoder alone (`brain`)."""
    seconds: float | None = Field(None, gt=0, le=1e7)
    """The block's length. Unset, it runs until the operator ends it."""
    name: Text | None = Field(None, max_length=80)
    """What the console and the report call it. Unset, it is called by its mode."""
    calibrate: bool | None = None
    """Whether the block is training data, after which a model is fitted. Unset, it is true for `hand` and
    `watch`."""
    assist: Annotated[tuple[Share, Share], Listed] = (0.7, 0.0)
    """In an `assist` block, the computer's share of the movement at its start and at its end."""

    @property
    def title(self) -> str:
        return self.name or self.mode

    @property
    def calibrates(self) -> bool:
        return self.mode in ("hand", "watch") if self.calibrate is None else self.calibrate

    @property
    def needs_model(self) -> bool:
        return self.mode in ("assist", "brain")


class CursorSettings(Settings):
    """How the decoder's output moves the cursor. Distances are in the workspace, which runs from −1 to 1 on
    each axis."""

    tune: bool = False
    """Whether each fit also [tunes the cursor's control](pointing.md#steering) for closed loop: which
    features drive it, and its gain, smoothing and speed curve."""
    gain: float = Field(1.0, ge=0, le=100)
    """Multiplies the tuned gain. For a model that was not tuned, it scales the decoder's output into the
    workspace."""
    smoothing_s: float | None = Field(None, ge=0, le=10)
    """The time constant with which the cursor follows the decoder. Unset, it is the tuned one, or else 0."""
    follows: Literal["velocity", "position"] = "velocity"
    """Which decoded variable moves the cursor, where the decoder gives both."""
    centring_s: float = Field(0.0, ge=0, le=3600)
    """Under velocity control, the cursor also drifts back to the centre with this time constant; 0 for
    never."""
    decision: Literal["pick", "move"] = "pick"
    """What a class decoder does: `pick` a target once in each trial, or `move` the cursor towards the decoded
    class at every step."""
    gate: float = Field(0.0, ge=0, le=10)
    """The cursor stops while the decoded speed is under this fraction of the typical speed in calibration; 0
    for never."""
    speed: float = Field(1.5, gt=0, le=100)
    """The cursor's speed at the controller's full tilt, and its top speed when the computer moves it, in
    workspace units a second."""
    max_speed: float = Field(4.0, gt=0, le=1000)
    """The cursor never moves faster than this along an axis, in workspace units a second, so it cannot
    jump."""


class ClickSettings(Settings):
    """Decoding clicks as well as movement."""

    calibrate: Literal["none", "cue", "button"] = "none"
    """Where calibration gets examples of clicks: from a `cue` to click on each target, or from the
    controller's `button`. With `none`, no clicks are decoded."""
    button: int | str = "button"
    """The name or position of the controller's channel that is above 0.5 while the button is down."""
    refractory_s: float = Field(0.5, ge=0, le=60)
    """The shortest time between two decoded clicks. A model keeps the value that it was trained with."""


class AdaptSettings(Settings):
    """[Adaptation](adaptation.md) of the model while it is in use, and topping up an earlier day's model."""

    enabled: bool = False
    """Whether the model adapts from the start of the session. `bci-rt ctl adapt on` and `off` change that
    later."""
    top_up_s: float = Field(0.0, ge=0, le=86_400)
    """A session that starts with a model first calibrates for this long, and updates the model with that
    data; 0 for no top-up."""
    learn_from: Literal["targets", "selections"] = "targets"
    """What the subject is taken to be aiming at: the task's `targets`, or their own `selections`. Where there
    are no targets it is always their selections."""
    half_life_s: float = Field(30.0, ge=0, le=3600)
    """The half-life of old data in the decoder's weights, or in CSP's covariances; 0 keeps them as
    trained."""
    normalise_half_life_s: float = Field(30.0, ge=0, le=3600)
    """The half-life of old data in each feature's running mean and variance; 0 keeps them as trained."""
    bias_half_life_s: float = Field(30.0, ge=0, le=3600)
    """The time in which a steady error in a continuous decoder's output is halved; 0 leaves it in."""
