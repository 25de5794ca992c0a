"""Device profiles: how to recognise, read and imitate the stream of one acquisition program."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bci_rt.config.base import ChannelList, Hertz, Listed, Readings, Settings
from bci_rt.config.catalogue import catalogue, locate
from bci_rt.config.header import Header
from bci_rt.config.loading import validate
from bci_rt.config.text import read_toml
from bci_rt.errors import InputError

DeviceRole = Literal["signal", "hand"]


def _is_pair(text: str) -> str:
    if "=" not in text:
        raise ValueError(f'is {text!r}. Write it as "key=value".')
    return text


Pairs = tuple[Annotated[str, AfterValidator(_is_pair)], ...]
Words = Annotated[tuple[str, ...], Listed]


def split_pairs(pairs: Iterable[str]) -> list[tuple[str, str]]:
    return [(key.strip(), value.strip()) for key, _, value in (pair.partition("=") for pair in pairs)]


def fits(text: str, patterns: Iterable[str]) -> bool:
    """Whether any pattern matches, in any letter case, with `*` for any run of characters."""
    return any(fnmatchcase(text.lower(), pattern.lower()) for pattern in patterns)


class Pose(Settings):
    """A profile's `[pose]` table: what `bci-rt sim` announces and sends in the program's place."""

    name: str = ""
    """The stream's name; empty for the simulator's own."""
    type: str = "EEG"
    """The stream's type."""
    format: Literal["float32", "double64", "int16", "int32"] = "float32"
    """The sample format."""
    anonymous: bool = False
    """Whether the stream has no source id."""
    desc: Pairs = ()
    """The stream's description, as "path=value"."""
    channel: Pairs = ()
    """What is said of every electrode, as "key=value". `{}` in a value stands for its number."""
    extra: Words = ()
    """Labels of the channels after the electrodes; for a controller, of all its channels."""
    resting: tuple[float, ...] = ()
    """What a controller's first channels read when left alone; 0 for the rest."""
    chunk_ms: float | None = Field(None, gt=0, le=1000)
    """How much signal each push holds."""
    late_ms: float = Field(0.0, ge=0, le=1000)
    """How long after its last sample a chunk is pushed."""
    nominal_hz: Hertz = 100.0
    """The rate that a controller announces. At 0 it sends only when it moves."""
    true_hz: float = Field(100.0, ge=1, le=1000)
    """The rate at which a controller is really read."""


class Profile(Settings):
    """One file of `hardware/profiles`. The defaults read a stream that follows XDF's conventions."""

    name: str = ""
    """The file's name, which is filled in on loading."""
    program: str = ""
    """The program that sends the stream."""
    role: DeviceRole = "signal"
    """Whether the stream is a neural signal or a controller."""
    match: Pairs = ()
    """What a stream must say, as "key=pattern", for this profile to be suggested."""
    scale_from: str = "channel/scaling_factor"
    """Where the stream states the factor from a raw value to its unit."""
    microvolts_per_count: float = Field(1.0, gt=0)
    """For an integer stream that states neither a factor nor a unit of voltage."""
    aside: Words = ()
    """Labels or types of channels that are not neural, besides those that are always known."""
    aside_last: int = Field(0, ge=0, le=1024)
    """How many channels at the end are not neural, for a stream without labels."""
    counter: str | None = None
    """The label of the channel that counts samples, where the stream has it."""
    counter_wraps_at: int | None = Field(None, ge=2)
    """The count at which that channel returns to 0."""
    spike_column: int | str | None = None
    """In a stream of spike events, the column that holds the channel's number."""
    axes: ChannelList = ()
    """A controller's channels for x, y and z."""
    centre: Readings = (0.0,)
    """What each axis reads at the centre. The last number serves for further axes."""
    reach: Readings = (1.0,)
    """How far from the centre each axis reads at full tilt; negative where it runs left or down."""
    screen_from: str = ""
    """Where a mouse's stream states its screen's `X` and `Y` in pixels, for `centre` and `reach`."""
    pose: Pose | None = None
    """What the simulator sends in the program's place."""

    @model_validator(mode="after")
    def _reaches(self) -> Self:
        if 0 in self.reach:
            raise ValueError("has a `reach` of 0. Give the reading at full tilt minus that at the centre.")
        return self

    def recognises(self, header: Header) -> bool:
        return bool(self.match) and all(
            any(fits(value, [pattern]) for value in header.values(key))
            for key, pattern in split_pairs(self.match)
        )


def load_profile(name: str, role: DeviceRole | None = None) -> Profile:
    """A shipped profile or one of the user's by its name, or any by its path."""
    path = locate("profiles", name)
    profile = validate(Profile, {**read_toml(path), "name": path.stem}, str(path))
    if role not in (None, profile.role):
        raise InputError(f"{name!r} is a profile for the {profile.role}. Give it as {profile.role}.profile.")
    return profile


def suggest_profile(header: Header) -> Profile | None:
    """The first profile that recognises a stream. It needs the full description, from an inlet."""
    for name in catalogue("profiles"):
        try:
            profile = load_profile(name)
        except InputError:
            continue  # A broken file is reported when it is chosen, and must not stop other sessions.
        if profile.recognises(header):
            return profile
    return None
