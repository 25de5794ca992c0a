"""What a feature is: settings that build the kernels which turn cleaned samples into values for a step."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from bci_rt.arrays import Floats
from bci_rt.config.base import Settings
from bci_rt.dsp.kernel import Call
from bci_rt.dsp.workspace import Workspace


@dataclass(frozen=True)
class FeatureStage:
    """A feature, ready to run."""

    on_samples: Sequence[Call]
    on_step: Sequence[Call]
    out: Floats
    """Rows × the workspace's width: what `on_step` leaves there is the step's value for each channel."""
    delay_s: float
    """How far the value lags the signal."""
    warmup_s: float
    """How long after a start the value is not to be used."""
    rows: tuple[str, ...] = ("",)
    """A name for each row of `out`, where there are several."""
    keeps_offset: bool = False
    """Whether an electrode's offset passes into the value. The pipeline then follows offsets that move."""


class Feature(Settings):
    """One `[features.NAME]` table."""

    kind: str

    single_precision: ClassVar[bool] = False
    """Whether it also works on a float32 signal. The signal is float32 only if every feature does."""

    def thresholds(self, pieces: Sequence[Floats], rate_hz: float) -> Floats | None:
        """A level for each channel, if the feature needs one, from referenced pieces of calibration data."""
        return None

    @abstractmethod
    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        """Allocate in `space` and bind kernels that read `space.signal`. Uncalibrated, no thresholds."""
