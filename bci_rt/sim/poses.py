"""What the simulator's streams announce, and how their samples are laid out, as itself or as a device."""

from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array
from bci_rt.axes import CONTROLLER_LABELS
from bci_rt.config.devices import read_amplifier, read_controller, with_button
from bci_rt.config.header import Header
from bci_rt.config.profiles import Pose, Profile, load_profile, split_pairs
from bci_rt.config.sources import read_spike_events
from bci_rt.errors import InputError
from bci_rt.lsl.outlet import DTYPES, labelled
from bci_rt.recording import Layout
from bci_rt.settings import Config

_STREAM_TYPES = {"ecog": "ECoG", "lfp": "LFP", "spikes": "EPhys", "eeg": "EEG"}
_DEFAULT_NAME = "bci-rt-sim"
_MOST_COLUMNS = 1024
_MOST_SPIKES = 20
"""In one sample of one electrode, whatever a fault has made of its count."""


class AmplifierPose:
    """Turns the rig's samples into those of the neural stream."""

    def __init__(self, config: Config, layout: Layout, part: int = 0) -> None:
        """`part` is a place in `signal.stream`, whose streams share the electrodes between them."""
        signal = config.signal
        count_uv = layout.scale[0] if layout.scale else 1.0
        profile = load_profile(signal.profile, "signal") if signal.profile else Profile()
        kind = _STREAM_TYPES[config.sim.amplifier]
        pose = profile.pose or Pose(
            type=kind,
            format="int16" if layout.scale else "float32",
            channel=("label=E{}", f"type={kind}", "unit=microvolts", f"scaling_factor={count_uv}"),
        )
        first = layout.channels * part // len(signal.streams)
        stop = layout.channels * (part + 1) // len(signal.streams)
        if first == stop:
            raise InputError("There are more streams in signal.stream than electrodes. Raise sim.channels.")
        self._own = slice(first, stop)
        self.electrodes = stop - first
        columns = tuple(
            {key: value.replace("{}", str(number)) for key, value in split_pairs(pose.channel)}
            for number in range(first + 1, stop + 1)
        ) + labelled(*pose.extra)
        named = {*(column.get("label") for column in columns), *map(str, range(len(columns)))}
        if signal.counter is not None and str(signal.counter) not in named:
            columns += labelled(str(signal.counter))
        name = signal.streams[part] or pose.name or _DEFAULT_NAME
        header = _header(pose, name, len(columns), layout.rate_hz)
        self.header = replace(header, columns=columns if pose.channel else ())
        reading = read_amplifier(self.header, signal.model_copy(update={"include": ()}))
        self._counter = reading.counter
        self._gain = count_uv / (reading.layout.scale[0] if reading.layout.scale else 1.0)
        self.dtype = DTYPES[pose.format]
        chunk_ms = config.sim.chunk_ms or pose.chunk_ms or min(config.step_ms, 1000)
        self.chunk = max(1, round(chunk_ms * layout.rate_hz / 1000))
        self.late_s = pose.late_ms / 1000

    def encode(self, block: Array, count: int) -> Array:
        """`count` is what a counter reads at the block's first sample."""
        block = block[:, self._own]
        if self._gain != 1:
            block = block * np.float32(self._gain)
        if self.dtype.kind == "i" and block.dtype.kind == "f":
            limits = np.iinfo(self.dtype)
            block = np.rint(np.fmax(np.fmin(block.astype(np.float64), limits.max), limits.min))
        if self.header.channels == self.electrodes and self._counter is None:
            return np.ascontiguousarray(block, self.dtype)
        rows = np.zeros((len(block), self.header.channels), self.dtype)
        rows[:, : self.electrodes] = block
        if self._counter:
            rows[:, self._counter.column] = np.arange(count, count + len(block)) % self._counter.wraps_at
        return rows


class EventPose:
    """Turns the rig's counts into one sample for each spike."""

    def __init__(self, config: Config, layout: Layout) -> None:
        signal = config.signal
        if len(signal.streams) > 1:
            raise InputError("Spike events cannot be joined. Name one stream in signal.stream.")
        profile = load_profile(signal.profile, "signal") if signal.profile else Profile()
        pose = profile.pose or Pose(type="SpikeEvents", format="int16")
        labels = pose.extra or ("channel",)
        header = _header(pose, signal.streams[0] or pose.name or _DEFAULT_NAME, len(labels), 0)
        self.header = replace(header, columns=labelled(*labels))
        self._reading = read_spike_events(self.header, signal, config.step_ms)
        self.electrodes = len(labels)
        self.dtype = DTYPES[pose.format]
        self.chunk = max(1, round((config.sim.chunk_ms or 0) * layout.rate_hz / 1000))
        self.late_s = pose.late_ms / 1000

    def encode(self, block: Array, count: int) -> Array:
        counts = np.nan_to_num(block).clip(0, _MOST_SPIKES).astype(np.int64).sum(axis=0)
        rows = np.zeros((counts.sum(), self.header.channels), self.dtype)
        rows[:, self._reading.column] = self._reading.first + np.repeat(np.arange(len(counts)), counts)
        return rows


def signal_poses(config: Config, layout: Layout) -> list[AmplifierPose | EventPose]:
    """One for each stream of the signal."""
    if config.sim.amplifier == "events":
        return [EventPose(config, layout)]
    return [AmplifierPose(config, layout, part) for part in range(len(config.signal.streams))]


class ControllerPose:
    """Turns the rig's axes into samples of the hand stream."""

    def __init__(self, config: Config, dims: int) -> None:
        hand = config.hand
        profile = load_profile(hand.profile, "hand") if hand.profile else Profile()
        pose = profile.pose or Pose(type="Joystick")
        labels = pose.extra or _labels(hand.channels or profile.axes or CONTROLLER_LABELS[:dims])
        if config.click.calibrate == "button" and not pose.extra:
            button = _labels((config.click.button,))
            # A button that is given by position comes with a label for every column up to its own.
            labels += button[len(labels) :] if len(button) > 1 else button
        header = _header(pose, hand.stream or pose.name or "bci-rt-sim-hand", len(labels), pose.nominal_hz)
        self.header = replace(header, columns=labelled(*labels))
        self.period_s = 1 / pose.true_hz
        reading = read_controller(self.header, hand, dims, config.task.axis_names)
        self._reading = with_button(reading, self.header, config.click)
        self._resting = [*pose.resting, *[0.0] * len(labels)][: len(labels)]

    def encode(self, axes: list[float], button: bool = False) -> list[float]:
        sample = self._resting.copy()
        reading = self._reading
        for axis, column, centre, reach in zip(
            axes, reading.columns, reading.centre, reading.reach, strict=True
        ):
            value = centre + reach * axis
            sample[column] = round(value) if self.header.format.startswith("int") else value
        if reading.button is not None:
            sample[reading.button] = int(button)
        return sample


def _header(pose: Pose, name: str, channels: int, rate_hz: float) -> Header:
    source_id = "" if pose.anonymous else f"simulated {name}"
    return Header(
        name, pose.type, channels, rate_hz, pose.format, source_id, desc=dict(split_pairs(pose.desc))
    )


def _labels(axes: tuple[int | str, ...]) -> tuple[str, ...]:
    """Labels for a stream that has these channels, whether they are given by name or by position."""
    positions = [int(axis) for axis in axes if str(axis).isdecimal()]
    names = [str(axis) for axis in axes if not str(axis).isdecimal()]
    numbered = min(max(positions, default=-1) + 1, _MOST_COLUMNS)
    return (*(f"Axis{column}" for column in range(numbered)), *names)
