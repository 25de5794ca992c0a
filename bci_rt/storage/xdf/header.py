"""A stream's description, which XDF and LSL both hold as XML."""

import math
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

import numpy as np

from bci_rt.limits import MAX_CHANNELS
from bci_rt.storage.xdf.chunks import DamageError

DTYPES = {
    "int8": np.dtype("i1"),
    "int16": np.dtype("<i2"),
    "int32": np.dtype("<i4"),
    "int64": np.dtype("<i8"),
    "float32": np.dtype("<f4"),
    "double64": np.dtype("<f8"),
}


@dataclass(frozen=True, kw_only=True)
class StreamHeader:
    """The fields that every stream has. `xml` keeps all else that its source said."""

    name: str
    type: str
    channels: int
    rate_hz: float
    """0 for an irregular stream."""
    format: str
    """`string`, or a key of `DTYPES`."""
    source_id: str = ""
    labels: tuple[str, ...] | None = None
    xml: str = field(default="<info/>", repr=False)

    @classmethod
    def parse(cls, xml: str) -> "StreamHeader":
        info = parse_xml(xml)
        try:
            channels, rate_hz = (
                int(info.findtext("channel_count", "")),
                float(info.findtext("nominal_srate", "")),
            )
        except ValueError:
            raise DamageError("a stream does not state its channels and rate") from None
        sample_format = info.findtext("channel_format", "").strip()
        if not 0 <= channels <= MAX_CHANNELS or not 0 <= rate_hz < math.inf:
            raise DamageError(f"a stream claims {channels} channels at {rate_hz:g} Hz")
        if sample_format not in (*DTYPES, "string"):
            raise DamageError(f"a stream has the unknown format {sample_format!r:.40}")
        labels = tuple(
            channel.findtext("label", "").strip() for channel in info.iterfind("desc/channels/channel")
        )
        return cls(
            name=info.findtext("name", ""),
            type=info.findtext("type", ""),
            channels=channels,
            rate_hz=rate_hz,
            format=sample_format,
            source_id=info.findtext("source_id", ""),
            labels=labels if len(labels) == channels and all(labels) else None,
            xml=xml,
        )

    def to_xml(self, extra: dict[str, str]) -> bytes:
        """The source's XML with our fields laid over it, and each of `extra` at its path."""
        info = parse_xml(self.xml)
        own = {
            "name": self.name,
            "type": self.type,
            "channel_count": str(self.channels),
            "nominal_srate": repr(float(self.rate_hz)),
            "channel_format": self.format,
            "source_id": self.source_id,
        }
        for path, text in (own | extra).items():
            _element(info, path).text = text
        if self.labels and info.find("desc/channels/channel") is None:
            for label in self.labels:
                SubElement(SubElement(_element(info, "desc/channels"), "channel"), "label").text = label
        return xml_bytes(info)


def format_of(dtype: np.dtype[np.generic]) -> str:
    """XDF's word for a sample type."""
    return next(word for word, known in DTYPES.items() if known == dtype)


def parse_xml(xml: str) -> Element:
    # Entities are the one way in which a little XML can claim a lot of memory.
    if "<!DOCTYPE" in xml or "\0" in xml:
        raise DamageError("a header is not plain XML")
    try:
        return fromstring(xml)
    except (ParseError, ValueError) as error:
        raise DamageError(f"a header is not XML ({error})") from None


def info_xml(fields: dict[str, str]) -> bytes:
    """A file header or a stream footer."""
    info = Element("info")
    for path, text in fields.items():
        _element(info, path).text = text
    return xml_bytes(info)


def xml_bytes(info: Element) -> bytes:
    return b'<?xml version="1.0"?>' + tostring(info, encoding="unicode").encode(errors="replace")


def _element(parent: Element, path: str) -> Element:
    for tag in path.split("/"):
        child = parent.find(tag)
        parent = SubElement(parent, tag) if child is None else child
    return parent
