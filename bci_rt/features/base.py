"""What a feature is: settings that build what turns cleaned samples into values for a step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from bci_rt.arrays import Floats
from bci_rt.config.base import Settings
from bci_rt.dsp.program import AnyCall
from bci_rt.dsp.supervisor import Stage, StageCall, Supervisor
from bci_rt.dsp.windows import collect
from bci_rt.dsp.workspace import Workspace
from bci_rt.errors import InputError


@dataclass(frozen=True)
class FeatureStage:
    """A feature, ready to run."""

    on_samples: Sequence[AnyCall]
    on_step: Sequence[AnyCall]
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
    rewinds: bool = True
    """Whether an earlier state may be put back at the start of a hold, while the clock is not."""


class Feature(Settings):
    """One `[features.NAME]` table."""

    kind: str

    single_precision: ClassVar[bool] = False
    """Whether it also works on a float32 signal. The signal is float32 only if every feature does."""

    def thresholds(self, pieces: Sequence[Floats], rate_hz: float) -> Floats | None:
        """A level for each channel, if the feature needs one, from referenced pieces of calibration data."""
        return None

    def start(self, rate_hz: float, step: int, channels: int) -> Stage:
        """A plugin's stage. Its `step` takes samples × channels, and returns channels or rows × channels.

        It may have the attributes `rows`, `delay_s`, `warmup_s` and `keeps_offset`, as a FeatureStage has.
        """
        raise InputError("It has no method `start`. Add one.")

    def build(self, space: Workspace, thresholds: Floats | None) -> FeatureStage:
        """Allocate in `space` and bind kernels that read `space.signal`. Uncalibrated, no thresholds."""
        supervisor = Supervisor(f"feature {self.kind!r}")
        return supervisor.require(lambda: self._wrap(space, supervisor))

    def _wrap(self, space: Workspace, supervisor: Supervisor) -> FeatureStage:
        stage = self.start(space.rate_hz, space.step, space.channels)
        rows = tuple(map(str, getattr(stage, "rows", ("",))))
        samples = space.array(space.step, space.channels)
        out = space.array(len(rows), space.width)
        call = StageCall(supervisor, stage, samples.copy, out[:, : space.channels], space.state(1))
        space.plugins.append(call)
        return FeatureStage(
            [collect.bind(space.clock, space.signal, samples)],
            [call],
            out,
            float(getattr(stage, "delay_s", space.step_s / 2)),
            float(getattr(stage, "warmup_s", 0.0)),
            rows,
            bool(getattr(stage, "keeps_offset", False)),
        )
