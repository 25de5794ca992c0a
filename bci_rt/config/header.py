"""What an LSL stream says about itself, live or in an XDF file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar
from xml.etree import ElementTree

from bci_rt.errors import InputError
from bci_rt.limits import MAX_CHANNELS
from bci_rt.recording import usable_names

T = TypeVar("T")

_HAND_TYPES = ("joystick", "hid", "position", "gamepad", "wheel", "mouse", "mocap", "movement", "hand")
_NEURAL_TYPES = ("eeg", "ecog", "ieeg", "seeg", "ephys", "lfp", "meg", "neural", "spikes")
_MARKER_TYPES = ("marker", "events", "triggers")
_PLAIN_KEYS = ("name", "type", "channels", "format", "source_id")


def is_hand_type(stream_type: str) -> bool:
    return stream_type.strip().lower() in _HAND_TYPES


def is_marker_type(stream_type: str) -> bool:
    return stream_type.strip().lower().startswith(_MARKER_TYPES)


def is_neural_type(stream_type: str) -> bool:
    return stream_type.strip().lower() in _NEURAL_TYPES


def identities(name: str, source_id: str | None, kind: str | None, *details: str) -> list[str]:
    """Everything by which a setting may mean a stream, the simplest first."""
    own = [word for word in (name, source_id) if word]
    if kind is None:
        return own
    typed = [f"{word}/{kind}" for word in own]
    return [*own, *typed, *(f"{typed[0]}/{detail}" for detail in details if typed)]


def called(wanted: str | None, streams: Sequence[T], names: Callable[[T], Sequence[Any]]) -> list[T]:
    """The streams that a setting means. `names` gives a stream's arguments for `identities`.

    A stream's type alone is the last resort. Names are compared here, and not by liblsl, whose queries break
    on an apostrophe.
    """
    if wanted is None:
        return []
    by_name = [stream for stream in streams if wanted in identities(*names(stream))]
    return by_name or [stream for stream in streams if wanted == names(stream)[2]]


@dataclass(frozen=True)
class Header:
    """A stream's metadata."""

    name: str
    type: str
    channels: int
    rate_hz: float
    """0 for an irregular stream."""
    format: str = "float32"
    """As LSL spells it: float32, double64, int8, int16, int32, int64 or string."""
    source_id: str = ""
    columns: tuple[Mapping[str, str], ...] = ()
    """Each channel's `label`, `type`, `unit` and so on. Empty unless every channel is described."""
    desc: Mapping[str, str] = field(default_factory=dict)
    """The rest of the description by path, such as `acquisition/manufacturer`."""

    @classmethod
    def from_xml(cls, xml: str | bytes) -> Self:
        """From `inlet.info().as_xml()`, or the stream header of an XDF file."""
        try:
            info = ElementTree.fromstring(xml)
            channels = int(info.findtext("channel_count", ""))
            rate_hz = float(info.findtext("nominal_srate") or 0)
            desc = dict(leaf for part in info.iterfind("desc/*") for leaf in _leaves(part, part.tag))
        except (ElementTree.ParseError, ValueError, LookupError, RecursionError) as error:
            raise InputError(f"A stream's header cannot be read: {error}. Check its source.") from None
        if not 0 <= channels <= MAX_CHANNELS:
            raise InputError(
                f"A stream has {channels} channels, but at most {MAX_CHANNELS} are supported. "
                "Check its source."
            )
        columns = tuple(
            {item.tag: (item.text or "").strip() for item in channel}
            for channel in info.iterfind("desc/channels/channel")
        )
        return cls(
            name=info.findtext("name", ""),
            type=info.findtext("type", ""),
            channels=channels,
            rate_hz=rate_hz,
            format=info.findtext("channel_format", ""),
            source_id=info.findtext("source_id", ""),
            columns=columns if len(columns) == channels else (),
            desc=desc,
        )

    def each(self, key: str) -> tuple[str, ...]:
        """One field of every channel, empty where it is missing."""
        return tuple(column.get(key, "") for column in self.columns) or ("",) * self.channels

    def channel_types(self) -> tuple[str, ...]:
        """A channel with no type of its own has the stream's."""
        return tuple(kind or self.type for kind in self.each("type"))

    def channel_units(self) -> tuple[str, ...]:
        """A channel with no unit of its own has the stream's."""
        return tuple(unit or self.desc.get("unit", "") for unit in self.each("unit"))

    @property
    def names(self) -> tuple[str, ...] | None:
        """The channels' labels, of which some may be blank or repeated."""
        return usable_names(self.each("label"))

    def values(self, key: str) -> tuple[str, ...]:
        """What the stream says under a key such as `type`, `desc/manufacturer` or `channel/label`."""
        place, _, rest = key.partition("/")
        if place == "channel":
            return self.each(rest)
        if place == "desc":
            return (self.desc[rest],) if rest in self.desc else ()
        return (str(getattr(self, key)),) if key in _PLAIN_KEYS else ()


def _leaves(element: ElementTree.Element, path: str) -> Iterator[tuple[str, str]]:
    if path == "channels":
        return
    if len(element) == 0:
        yield path, (element.text or "").strip()
    for child in element:
        yield from _leaves(child, f"{path}/{child.tag}")
