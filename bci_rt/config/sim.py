"""The simulated subject and hardware."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from bci_rt.config.base import Listed, Settings, Share, Text
from bci_rt.limits import MAX_CHANNELS, MAX_RATE_HZ

SLOWEST_RATE_HZ = 50

FaultKind = Literal[
    "stall",
    "death",
    "restart",
    "changed_layout",
    "loss",
    "burst",
    "backward_time",
    "unix_time",
    "backlog",
    "nan",
    "infinity",
    "saturation",
    "artefact",
    "flat",
    "noisy",
    "duplicate",
    "hand_loss",
]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)


class Fault(Settings):
    """Faults at set times: one such table for each."""

    kind: FaultKind
    """What goes wrong; see [the simulator](simulator.md#faults)."""
    at_s: float = Field(0.0, ge=0, le=1e7)
    """When it starts, counted from the simulator's first sample."""
    seconds: float = Field(1.0, gt=0, le=1e7)
    """How long it lasts. A `death` lasts for good."""
    channels: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Listed] = ()
    """The electrodes affected, counted from 0. Empty, it is the first for `flat` and `noisy`, and otherwise
    all."""


class Drift(Settings):
    """Slow changes in the simulated signal. Each size is what has been reached after `over_s`."""

    start_s: float = Field(0.0, ge=0, le=1e7)
    """When drift begins, counted from the simulator's first sample."""
    over_s: float = Field(60.0, gt=0, le=1e7)
    """How long it takes to reach its full size."""
    gain: float = Field(0.0, ge=0, le=2)
    """The standard deviation (SD), across electrodes, of the change in log gain."""
    baseline: float = Field(0.0, ge=0, le=2)
    """The SD across electrodes of the change in log resting amplitude or firing rate."""
    rotation_deg: float = Field(0.0, ge=-3600, le=3600)
    """How far every preferred direction turns, anticlockwise."""
    scatter_deg: float = Field(0.0, ge=0, le=3600)
    """The SD across electrodes of a further turn that differs for each."""
    lost: Share = 0.0
    """The fraction of the electrodes that go flat, one after another."""


class SimSettings(Settings):
    """The [simulated](simulator.md) subject and amplifier of `sim`, `rehearse` and `demo`."""

    amplifier: Literal["ecog", "lfp", "spikes", "events", "eeg"] = "ecog"
    """Which signal to simulate. `spikes` is broadband; `events` sends spike times over LSL, and gives a
    rehearsal their counts."""
    channels: int = Field(64, ge=1, le=MAX_CHANNELS)
    """How many electrodes there are."""
    rate_hz: float = Field(1000.0, ge=SLOWEST_RATE_HZ, le=MAX_RATE_HZ)
    """The amplifier's sampling rate."""
    snr: float = Field(1.0, ge=0, le=100)
    """Scales the part of the signal that follows the subject's intention; 0 leaves only noise."""
    seed: int = Field(0, ge=0)
    """Chooses the simulated brain: which electrodes are tuned, and how. The noise has a seed of its own."""
    direction: Literal["both", "slow", "gamma"] = "both"
    """What carries the direction in a field potential: the slow potential, high gamma, or both."""
    speed_share: Share = 0.25
    """The fraction of the tuned electrodes whose slow potential follows speed, and not velocity."""
    high_pass_hz: float | None = Field(None, ge=0, le=20)
    """The cut-off of the amplifier's first-order high-pass; 0 is DC-coupled. Unset, it is what is usual for
    the `amplifier`."""
    offset_uv: float = Field(100.0, ge=0, le=2000)
    """The standard deviation of the electrodes' DC offsets, which are new in each session."""
    mains_hz: float = Field(50.0, ge=0, le=1000)
    """The frequency of the mains hum; 0 for none."""
    bursts: float = Field(1.0, ge=0, le=10)
    """Scales the bursts of muscle activity, as from chewing and speech; 0 for none."""
    background: Text | None = None
    """The path of a recording that replaces the simulated noise, hum and bursts. It sets the channels and the
    rate."""
    lead_s: float = Field(0.1, ge=0, le=1)
    """How far the cortical signal runs ahead of the movement."""
    visual_delay_s: float = Field(0.1, ge=0, le=2)
    """How long the subject takes to see a change on the screen."""
    chunk_ms: float | None = Field(None, gt=0, le=1000)
    """How much signal is sent over LSL at a time. Unset, it is the profile's chunk, or else a step."""
    follow: Text | None = None
    """The name of a real controller's stream, such as a mouse's, that drives the simulated cortex in the
    subject's place."""
    drift: Drift = Drift()
    """Slow changes in the signal."""
    faults: tuple[Fault, ...] = ()
    """Faults at set times."""
    random_faults_every_s: float | None = Field(None, ge=0.1, le=1e7)
    """The mean time between faults that are drawn at random. Unset, there are none."""
    random_faults: Annotated[tuple[FaultKind, ...], Listed, Field(min_length=1)] = tuple(
        kind for kind in FAULT_KINDS if kind != "death"
    )
    """The kinds of fault to draw from."""
