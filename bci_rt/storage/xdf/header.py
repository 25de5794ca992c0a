"""The XML in a file's header and in each stream's header and footer."""

import math
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

import numpy as np

from bci_rt.config.header import Header
from bci_rt.errors import InputError
from bci_rt.storage.xdf.chunks import DamageError

DTYPES: dict[str, np.dtype[np.generic]] = {
    "int8": np.dtype("i1"),
    "int16": np.dtype("<i2"),
    "int32": np.dtype("<i4"),
    "int64": np.dtype("<i8"),
    "float32": np.dtype("<f4"),
    "double64": np.dtype("<f8"),
}
_MAX_PATHS_BYTES = 32 * 1024**2


def format_of(dtype: np.dtype[np.generic]) -> str:
    """XDF's word for a sample type."""
    return next(word for word, known in DTYPES.items() if known == dtype)


def parse_xml(xml: str) -> Element:
    """Refuses the two ways in which a little XML can claim much memory: entities, and long paths."""
    if "<!DOCTYPE" in xml or "\0" in xml:
        raise DamageError("a header is not plain XML")
    try:
        root = fromstring(xml)
    except (ParseError, ValueError) as error:
        raise DamageError(f"a header is not XML ({error})") from None
    unvisited = [(root, 0)]
    total_bytes = 0
    while unvisited:
        element, path_bytes = unvisited.pop()
        total_bytes += path_bytes
        if total_bytes > _MAX_PATHS_BYTES:
            raise DamageError("a header is nested too deeply")
        unvisited += [(child, path_bytes + len(child.tag) + 1) for child in element]
    return root


def parse_header(xml: str) -> Header:
    """A stream's header, with a format and a rate that its samples can be read by."""
    parse_xml(xml)
    try:
        header = Header.from_xml(xml)
    except InputError as error:
        raise DamageError(str(error).rpartition(". ")[0]) from None
    if header.format not in (*DTYPES, "string") or not 0 <= header.rate_hz < math.inf:
        raise DamageError(f"a stream claims the format {header.format!r:.40} at {header.rate_hz:g} Hz")
    return header


def header_xml(header: Header, source_xml: str | None, extra: dict[str, str]) -> bytes:
    """What the source said, if anything, with `header` laid over it and each of `extra` at its path."""
    info = parse_xml(source_xml or "<info/>")
    if info.find("desc/channels/channel") is None:
        for column in header.columns:
            _fill(SubElement(_element(info, "desc/channels"), "channel"), dict(column))
    fields = {
        "name": header.name,
        "type": header.type,
        "channel_count": str(header.channels),
        "nominal_srate": repr(float(header.rate_hz)),
        "channel_format": header.format,
        "source_id": header.source_id,
    }
    return info_xml(fields | extra, info)


def info_xml(fields: dict[str, str], info: Element | None = None) -> bytes:
    """A document with each text at its path."""
    info = Element("info") if info is None else info
    _fill(info, fields)
    return b'<?xml version="1.0"?>' + tostring(info, encoding="unicode").encode(errors="replace")


def _fill(parent: Element, fields: dict[str, str]) -> None:
    for path, text in fields.items():
        # XML has no way to hold control characters.
        _element(parent, path).text = "".join(
            c if c >= " " and c not in "\ufffe\uffff" else " " for c in text
        )


def _element(parent: Element, path: str) -> Element:
    for tag in path.split("/"):
        child = parent.find(tag)
        parent = SubElement(parent, tag) if child is None else child
    return parent
