"""The course of a session: its blocks, the cursor, and how the model follows a signal that drifts."""

from typing import Annotated, Literal

from pydantic import Field

from bci_rt.config.base import Listed, Settings, Share, Text


class Block(Settings):
    """One of the `[[blocks]]`."""

    mode: Literal["rest", "hand", "watch", "assist", "brain"]
    """What moves the cursor: nothing, the controller, the computer, computer and brain, or the brain."""
    seconds: float | None = Field(None, gt=0, le=1e7)
    """Unset, the block runs until it is ended."""
    name: Text | None = Field(None, max_length=80)
    """What to call it. Unset, it is called by its mode."""
    calibrate: bool | None = None
    """Whether it is training data, and a fit follows it. Unset, `hand` and `watch` blocks are."""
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
    """The `[cursor]` table."""

    tune: bool = False
    """Whether a fit also tunes the steering's features, gain, smoothing and speed curve for closed loop."""
    gain: float = Field(1.0, ge=0, le=100)
    """Scales a tuned model's steering, or else the decoder's output into the workspace, which is 2 wide."""
    smoothing_s: float | None = Field(None, ge=0, le=10)
    """The time constant with which the cursor follows the decoder. Unset, it is the tuned one, or else 0."""
    follows: Literal["velocity", "position"] = "velocity"
    """Which decoded variable steers, where the decoder gives both."""
    centring_s: float = Field(0.0, ge=0, le=3600)
    """Under decoded velocity, the cursor also drifts to the centre with this time constant; 0 for never."""
    decision: Literal["pick", "move"] = "pick"
    """A class decoder picks a target once in each trial, or steers towards its class on every step."""
    gate: float = Field(0.0, ge=0, le=10)
    """Stop while the decoded speed is under this share of the typical speed in calibration; 0 for never."""
    speed: float = Field(1.5, gt=0, le=100)
    """Workspace units a second, at the controller's full tilt and at most when the computer steers."""
    max_speed: float = Field(4.0, gt=0, le=1000)
    """The cursor never moves faster than this along an axis, so it cannot jump."""


class ClickSettings(Settings):
    """The `[click]` table."""

    calibrate: Literal["none", "cue", "button"] = "none"
    """How calibration learns of clicks: by cueing one on each target, or from the controller's button."""
    button: int | str = "button"
    """The hand stream's channel that is above 0.5 while the button is down."""
    refractory_s: float = Field(0.5, ge=0, le=60)
    """The least time between two decoded clicks. A model keeps the one that it was trained with."""


class AdaptSettings(Settings):
    """The `[adapt]` table."""

    enabled: bool = False
    """Whether the session starts with the model adapting. `bci-rt ctl adapt` freezes and thaws it."""
    top_up_s: float = Field(0.0, ge=0, le=86_400)
    """A session that is given a model first calibrates for so long, and adds that to what the model knows."""
    learn_from: Literal["targets", "selections"] = "targets"
    """What tells the subject's intention. Where there are no targets, it is their selections anyway."""
    half_life_s: float = Field(30.0, ge=0, le=3600)
    """How soon the decoder's weights, or CSP's covariances, forget. 0 keeps them as trained."""
    normalise_half_life_s: float = Field(30.0, ge=0, le=3600)
    """How soon each feature's running mean and variance forget. 0 keeps them as trained."""
    bias_half_life_s: float = Field(30.0, ge=0, le=3600)
    """How soon a steady error in a continuous decoder's output is halved. 0 leaves it in."""
