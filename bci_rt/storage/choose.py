"""Which of a file's streams and channels the settings mean."""

from collections.abc import Iterable, Sequence

from bci_rt.config.header import called
from bci_rt.errors import InputError, shorten
from bci_rt.recording import find_channel
from bci_rt.storage.contents import Stream


def listing(streams: Iterable[Stream]) -> str:
    """Streams as the choices of an error message."""
    return shorten(map(_sketch, streams))


def _sketch(stream: Stream) -> str:
    kind = f"{stream.header.type}, " if stream.header else ""
    rate = f" at {stream.rate_hz:g} Hz" if stream.rate_hz else ""
    return f"{stream.name!r} ({kind}{stream.samples} × {stream.channels}{rate})"


def _names(stream: Stream) -> tuple[str | None, ...]:
    if (header := stream.header) is None:
        return stream.name, None, None
    return stream.name, header.source_id, header.type, f"{header.rate_hz:g}Hz", f"{header.channels}ch"


def named(streams: Sequence[Stream], name: str | None, setting: str) -> Stream | None:
    """The stream with this name, source id or type, if there is one."""
    found = called(name, streams, _names)
    filled = [stream for stream in found if stream.samples and stream.channels]
    # Some programs give all their streams one name and one source id.
    roles = ("signal",) if setting == "signal.stream" else ("position",)
    filled = [stream for stream in filled if stream.role in roles] or filled
    if len(filled) > 1:
        ids = shorten(f"{s.source_id!r} ({s.header and s.header.type})" for s in filled)
        raise InputError(
            f"{len(filled)} streams go by {name!r}. Set {setting} to a source id or type: {ids}."
        )
    if found and not filled:
        raise InputError(f"The stream {name!r} is empty. Set {setting} to another: {listing(streams)}.")
    if filled and filled[0].role == "text":
        raise InputError(f"The stream {name!r} holds text. Set {setting} to another: {listing(streams)}.")
    return filled[0] if filled else None


def choose_signal(streams: Sequence[Stream], name: str | None, hand_name: str | None) -> Stream:
    """The neural signal.

    One file of settings serves both live runs and files, so a name that a single-signal file lacks is
    no error: there is nothing to choose.
    """
    if stream := named(streams, name, "signal.stream"):
        return stream
    usable = [s for s in streams if s.samples and s.channels and s.rate_hz != 0]
    usable = [stream for stream in usable if stream.name != hand_name] or usable
    choices = [s for s in usable if s.role == "signal"] or [s for s in usable if s.role is None]
    if not choices:
        raise InputError(
            f"It holds no regularly sampled signal, only: {listing(streams) or 'nothing'}. "
            "Check that the amplifier was recorded."
        )
    if name is not None and (len(choices) > 1 or choices[0].source_id is not None):
        raise InputError(f"It has no stream {name!r}. Set signal.stream to one of: {listing(usable)}.")
    if len(choices) > 1:
        raise InputError(f"Several could be the signal. Set signal.stream to one of: {listing(choices)}.")
    return choices[0]


def has_channels(stream: Stream, wanted: Sequence[int | str]) -> bool:
    """Whether a stream has any of the wanted channels under its name."""
    names = {name.casefold() for name in stream.names or ()}
    return any(isinstance(channel, str) and channel.casefold() in names for channel in wanted)


def find_channels(stream: Stream, wanted: Sequence[int | str], setting: str) -> list[int]:
    """The columns that a setting means."""
    labels = stream.names or ("",) * stream.channels
    return [find_channel(labels, channel, f"{setting}: {stream.name!r}") for channel in wanted]
