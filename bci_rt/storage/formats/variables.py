"""Array recordings: named variables, as .npz and .mat files hold them. `a.b` is the field of a struct."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bci_rt.arrays import Array, Floats
from bci_rt.axes import SPATIAL_AXES
from bci_rt.config.signal import FileSettings
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.storage.contents import Contents, Events, Stream, StreamRole, scale_of
from bci_rt.storage.formats.neighbours import FileVariable, Neighbours, positive, texts_of
from bci_rt.storage.timeline import rate_of

_ROLES: dict[str, StreamRole] = {"neural": "signal", "position": "position", "velocity": "velocity"}
_TEXTS = ("channel_names", "axis_names", "event_labels", "carried")
_RATES = ("neural_rate", "position_rate")
_DESCRIPTIVE = (*_TEXTS, *_RATES, "event_times", "click", "aside", "mains_hz")


def contents_of(variables: Mapping[str, FileVariable], format_name: str, settings: FileSettings) -> Contents:
    """Streams from variables of the conventional names, and from any other numeric matrix."""
    variables = {
        name.lower() if name.lower() in (*_ROLES, *_DESCRIPTIVE) else name: variable
        for name, variable in variables.items()
    }
    rates = variables.keys() & {*_RATES, "mains_hz"}
    if settings.rate_hz:
        rates.discard("neural_rate")
    for name in sorted(rates):
        if positive(variables[name]) is None:
            raise InputError(f"`{name}` must be one positive number. Give the rate in hertz.")
    around = Neighbours(variables)
    streams = [
        _stream(name, around)
        for name, variable in variables.items()
        if name in _ROLES or (name not in _DESCRIPTIVE and variable.is_matrix)
    ]
    streams, first_s = _timed(streams, around)
    if "aside" in variables:
        streams = [
            _set_aside(stream, variables["aside"]) if stream.role == "signal" else stream
            for stream in streams
        ]
    return Contents(
        format=format_name,
        streams=tuple(streams),
        events=_events(variables, first_s),
        mains_hz=positive(variables["mains_hz"]) if "mains_hz" in variables else None,
        click=_stream("click", around) if "click" in variables else None,
        carried="".join(texts_of(variables["carried"])) if "carried" in variables else "",
        unusable=tuple(variables.keys() - {stream.name for stream in streams}),
    )


def _set_aside(signal: Stream, variable: FileVariable) -> Stream:
    columns = variable.load().ravel().tolist()
    if not set(columns) <= set(range(signal.channels)):
        raise InputError(f"`aside` must list columns of `neural`, from 0 to {signal.channels - 1}. Mend it.")
    return replace(signal, aside=tuple(sorted(set(map(int, columns)))))


def _stream(name: str, around: Neighbours) -> Stream:
    variable = around.variables[name]
    role = _ROLES.get(name)
    if variable.dtype.kind not in "iufb" or len(variable.shape) not in (1, 2):
        raise InputError(
            f"`{name}` is {variable.dtype} of shape {variable.shape}. Save it as real numbers, "
            "samples × channels."
        )
    rows, columns = (*variable.shape, 1)[:2]
    moves = role in ("position", "velocity")
    names = _names(name, around, moves)
    if names is not None and len(names) in (rows, columns):
        transposed = len(names) != columns
    elif names is not None and moves:
        raise InputError(
            f"`{name}` is {rows} × {columns}, but there are {len(names)} `axis_names`. Give one name an axis."
        )
    else:
        transposed = columns > rows > 0 and (not moves or columns > SPATIAL_AXES)
    samples, channels = (columns, rows) if transposed else (rows, columns)

    def read(start: int, stop: int) -> Array:
        if transposed:
            return variable.load()[:, start:stop].T
        block = variable.rows(start, stop) if variable.rows else variable.load()[start:stop]
        return block.reshape(-1, channels)

    if names is None and transposed and role == "signal" and columns < 4 * rows:
        raise InputError(
            f"`{name}` is {rows} × {columns}, with more channels than samples, so it may be transposed. "
            "Save it as samples × channels, or add `channel_names`."
        )
    note = f"`{name}` is {rows} × {columns}, so it was taken as channels × samples and transposed."
    names = names if role == "signal" or len(names or ()) == channels else None
    units = around.units_of(name, channels, names or ())
    return Stream(
        name=name,
        channels=channels,
        samples=samples,
        rate_hz=around.own_rate("position" if moves or name == "click" else name) or around.rate_beside(name),
        read=read,
        role=role,
        names=names,
        scale=scale_of(units),
        units=units,
        types=around.types_of(name, channels),
        notes=(note,) if transposed else (),
    )


def _names(name: str, around: Neighbours, moves: bool) -> tuple[str, ...] | None:
    """From the conventional variable, or for a signal from any that could hold them."""
    listed = around.variables.get("axis_names" if moves else "channel_names")
    if listed and name != "click":
        return texts_of(listed)
    return None if moves else around.names_of(name)


def _timed(streams: Sequence[Stream], around: Neighbours) -> tuple[list[Stream], float]:
    """The streams with the times beside them, counted from the earliest, and that earliest time.

    A rate comes from a stream's own struct, or else from its times, and only then from further afield.
    """
    found = {stream: around.times_of(stream.name, stream.samples, stream.rate_hz) for stream in streams}
    clocks = dict(filter(None, found.values()))
    first_s = min((float(times_s[0]) for times_s in clocks.values()), default=0.0)
    readers = {name: _strided(times_s - first_s) for name, times_s in clocks.items()}
    timed = []
    for stream, clock in found.items():
        if clock:
            role = "other" if clock[0] == stream.name else stream.role
            rate_hz = stream.rate_hz or rate_of(clock[1])
            timed.append(replace(stream, role=role, rate_hz=rate_hz, times=readers[clock[0]]))
        else:
            timed.append(replace(stream, rate_hz=stream.rate_hz or around.rate_afield(stream.name)))
    return timed, first_s


def _strided(times_s: Floats) -> Callable[[int], Floats]:
    return lambda stride: times_s[::stride]


def _events(variables: Mapping[str, FileVariable], first_s: float) -> tuple[Events, ...]:
    if "event_times" not in variables:
        return ()
    times_s = variables["event_times"].load().astype(np.float64).ravel()
    labels = texts_of(variables["event_labels"]) if "event_labels" in variables else ("event",) * len(times_s)
    if len(labels) != len(times_s):
        raise InputError(
            f"It has {len(times_s)} `event_times` but {len(labels)} `event_labels`. Give one label an event."
        )
    # They count from the start, unless they are plainly on the clock of the samples' times.
    if not (times_s < first_s).any():
        times_s -= first_s
    return (Events("event_times", tuple(map(Marker, times_s.tolist(), labels)), "trials"),)
