"""How a model follows a signal that drifts."""

from pydantic import Field

from bci_rt.config.base import Settings


class AdaptSettings(Settings):
    """The `[adapt]` table."""

    enabled: bool = False
    """Whether the session starts with the model adapting. `bci-rt ctl adapt` freezes and thaws it."""
    half_life_s: float = Field(30.0, ge=0, le=3600)
    """How soon the decoder's weights, or CSP's covariances, forget. 0 keeps them as trained."""
    normalise_half_life_s: float = Field(30.0, ge=0, le=3600)
    """How soon each feature's running mean and variance forget. 0 keeps them as trained."""
    bias_half_life_s: float = Field(30.0, ge=0, le=3600)
    """How soon a steady error in a continuous decoder's output is halved. 0 leaves it in."""
