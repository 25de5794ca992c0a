"""What the console is fed, about ten times a second and already decimated."""

from typing import Literal

from msgspec import Struct, field

from bci_rt.messages.state import Mode
from bci_rt.messages.verdict import Verdict

Quality = Literal["good", "flat", "noisy", "excluded"]


class Latency(Struct):
    """Time from a step's last sample reaching the node until its state was sent, over recent steps."""

    p50_ms: float
    p99_ms: float
    worst_ms: float
    budget_ms: float
    deadline_misses: int
    """Since the start."""


class FitProgress(Struct):
    """How far the running fit has got."""

    stage: str
    done: float
    """A rough share of the whole fit."""
    elapsed_s: float


class BlockStatus(Struct):
    """One block of the protocol as it now stands."""

    name: str
    mode: Mode
    seconds: float | None
    """How long it ran, once it is over; until then its length."""
    progress: Literal["due", "skipped", "running", "done", "discarded"]
    hits: int = 0


class Health(Struct, kw_only=True):
    """The session at a glance, under the topic `health`."""

    alarms: list[str]
    """Everything that is wrong now, each as a sentence with its remedy."""
    stream: str | None
    rate_hz: float | None
    hand_stream: str | None
    lost_samples: int
    latency: Latency
    model: str | None
    """A line on the model in use."""
    training: bool
    adapting: bool
    gain: float
    assist: float
    gate: float
    recording: str | None
    recorded_bytes: int
    free_bytes: int | None
    smoothing_s: float = 0.0
    acknowledged: list[str] = field(default_factory=list)
    """Those of the alarms that the operator has seen."""
    early_warnings: list[str] = field(default_factory=list)
    """The first few of the session, which a console may have opened too late to hear."""
    model_name: str | None = None
    model_verdict: Verdict | None = None
    """On the model in use, from its own calibration."""
    fit: FitProgress | None = None
    verdict: Verdict | None = None
    """On the newest fit."""
    offer: str | None = None
    """The fitted model that waits to be accepted."""
    blocks: list[BlockStatus] = field(default_factory=list)


class Channels(Struct):
    """Every decoded channel's condition, under the topic `channels`, about twice a second."""

    names: list[str]
    quality: list[Quality]
    rms: list[float]
    grid: list[tuple[int, int]]
    """Each channel's row and column in the electrode layout."""
    positions: list[int] = field(default_factory=list)
    """Each channel's position in the stream, which may also hold some that are not decoded."""
    unit: str = ""
    """Of `rms`, the signals and the spectra: `µV`, or empty where the stream does not say."""


class Signals(Struct):
    """The newest stretch of a few channels spread over the array, under the topic `signals`."""

    names: list[str]
    bin_s: float
    low: list[list[float]]
    """Bins × channels: the least value in each bin."""
    high: list[list[float]]


class Spectrum(Struct):
    """The raw signal's power, as the median over channels, under the topic `spectrum`."""

    frequencies_hz: list[float]
    power_db: list[float]


class Trace(Struct):
    """The channel that `inspect` chose, under the topic `trace`."""

    signals: Signals
    spectrum: Spectrum | None
    """Null until enough samples have come."""
