"""From a stream's header, the settings and a profile, to what its numbers mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bci_rt.config.header import Header
from bci_rt.config.non_neural import CODES, kinds_of, set_aside
from bci_rt.config.profiles import DeviceRole, Profile, fits, load_profile, suggest_profile
from bci_rt.config.session import ClickSettings
from bci_rt.config.signal import HandSettings, SignalSettings
from bci_rt.config.units import microvolts_per
from bci_rt.errors import InputError
from bci_rt.recording import Layout, find_channel

_USUAL_SCREEN = "desc/setup/display/resolution_primary"
_FORMAT_WRAPS_AT = {"int8": 2**8, "int16": 2**16, "float32": 2**24}
"""A float32 cannot count beyond 2²⁴ in ones."""


class Counter(NamedTuple):
    """A channel that goes up by one with each sample, modulo `wraps_at`."""

    column: int
    wraps_at: int


@dataclass(frozen=True)
class Amplifier:
    """How to read a neural stream."""

    layout: Layout
    counter: Counter | None
    notes: tuple[str, ...]
    """What the operator should hear of."""


@dataclass(frozen=True)
class Controller:
    """How to read a hand stream."""

    columns: tuple[int, ...]
    centre: tuple[float, ...]
    reach: tuple[float, ...]
    notes: tuple[str, ...]
    button: int | None = None
    """The column that clicks, if one is wanted."""
    stated: bool = True
    """False if nothing says what its range is, which is then taken to be −1 to 1."""

    def is_down(self, sample: Sequence[float]) -> bool:
        return self.button is not None and bool(sample[self.button] > 0.5)

    def tilts(self, sample: Sequence[float]) -> list[float]:
        """As `axes`, but neither limited nor checked."""
        places = zip(self.columns, self.centre, self.reach, strict=True)
        return [(float(sample[column]) - centre) / reach for column, centre, reach in places]

    def axes(self, sample: Sequence[float]) -> list[float] | None:
        """A raw sample as axes from −1 to 1, y up; None if one of them is not finite."""
        tilts = self.tilts(sample)
        return [min(1.0, max(-1.0, tilt)) for tilt in tilts] if all(map(math.isfinite, tilts)) else None


def read_amplifier(header: Header, settings: SignalSettings) -> Amplifier:
    """A neural stream's layout, with what is not neural set aside. `signal.exclude` is not applied."""
    profile, notes = _profile(header, settings.profile, "signal")
    counter = _counter(header, settings, profile)
    labels = header.each("label")
    types = header.channel_types()
    codes = set(range(max(0, header.channels - profile.aside_last), header.channels))
    codes |= {counter.column} if counter else set()
    named = {
        at for at, label in enumerate(labels) if fits(label, profile.aside) or fits(types[at], profile.aside)
    }
    rate_hz = settings.rate_hz or header.rate_hz
    layout = Layout(rate_hz, header.channels, header.names, aside=tuple(sorted(codes | named)))
    layout, aside_notes = set_aside(layout, settings.include, types, header.each("unit"))
    codes |= {column for column, kind in kinds_of(labels, types).items() if kind in CODES}
    codes &= set(layout.aside)
    if len(codes) == header.channels:
        raise InputError(f"No channel of {header.name!r} is neural. Check signal.stream and signal.profile.")
    # Every other channel keeps its scale, since a stored model may have been trained on it.
    scale = tuple(1.0 if column in codes else factor for column, factor in enumerate(_scale(header, profile)))
    layout = replace(layout, scale=None if set(scale) == {1} else scale)
    return Amplifier(layout, counter, notes + aside_notes)


def with_button(controller: Controller, header: Header, settings: ClickSettings) -> Controller:
    if settings.calibrate != "button":
        return controller
    return replace(controller, button=_column(header, settings.button, "click.button"))


def read_controller(
    header: Header, settings: HandSettings, dims: int, names: Sequence[str] = ()
) -> Controller:
    """The first `dims` axes of `hand.channels`, or else of the profile, or else of the stream.

    A stream that has a channel for each of the task's `names` gives those, in the task's order.
    """
    profile, notes = _profile(header, settings.profile, "hand")
    has_the_names = names and set(names) <= set(header.each("label"))
    own = names if has_the_names else range(header.channels)
    wanted = (settings.channels or profile.axes or own)[:dims]
    if len(wanted) < dims:
        raise InputError(
            f"The task needs {dims} axes, but {header.name!r} gives only {len(wanted)}. "
            "Check hand.stream and hand.channels."
        )
    columns = tuple(_column(header, channel, "hand.channels") for channel in wanted)
    screen = _screen(header, profile.screen_from if settings.profile else _USUAL_SCREEN)
    centre, reach = screen or (profile.centre, profile.reach)
    centre = _for_each_axis(settings.centre or centre, dims)
    reach = _for_each_axis(settings.reach or reach, dims)
    stated = bool(settings.profile or screen or settings.centre or settings.reach)
    return Controller(columns, centre, reach, notes, stated=stated)


def _for_each_axis(numbers: tuple[float, ...], dims: int) -> tuple[float, ...]:
    """The last number serves for any further axes."""
    return (numbers + numbers[-1:] * dims)[:dims]


def _screen(header: Header, place: str) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
    """The centre and the reach of a mouse whose stream states its screen's size. Pixels count downwards."""
    try:
        width, height = (float(header.values(f"{place}/{axis}")[0]) for axis in "XY")
    except (IndexError, ValueError):
        return None
    half = min(width, height) / 2
    if not (half > 0 and math.isfinite(width + height)):
        return None
    return (width / 2, height / 2), (half, -half)


def _profile(header: Header, name: str | None, role: DeviceRole) -> tuple[Profile, tuple[str, ...]]:
    if name:
        return load_profile(name, role), ()
    likely = suggest_profile(header)
    if likely is None or likely.role != role:
        return Profile(), ()
    return Profile(), (f'{header.name!r} looks like {likely.program}. Set {role}.profile = "{likely.name}".',)


def _column(header: Header, channel: int | str, setting: str) -> int:
    return find_channel(header.each("label"), channel, f"{setting}: the stream {header.name!r}")


def _counter(header: Header, settings: SignalSettings, profile: Profile) -> Counter | None:
    if settings.counter is not None:
        column = _column(header, settings.counter, "signal.counter")
    elif profile.counter and profile.counter in header.each("label"):
        column = header.each("label").index(profile.counter)
    else:
        return None
    return Counter(column, profile.counter_wraps_at or _FORMAT_WRAPS_AT.get(header.format, 2**32))


def _scale(header: Header, profile: Profile) -> list[float]:
    """Microvolts for each raw value."""
    stated = header.values(profile.scale_from) or ("",)
    factors = stated if len(stated) == header.channels else stated * header.channels
    per_count = profile.microvolts_per_count if header.format.startswith("int") else 1.0
    scale = []
    for factor, unit in zip(factors, header.channel_units(), strict=True):
        microvolts = microvolts_per(unit)
        if factor:
            scale.append(_factor(factor, header) * (microvolts or 1.0))
        else:
            scale.append(microvolts or per_count)
    return scale


def _factor(text: str, header: Header) -> float:
    try:
        factor = float(text.replace(",", "."))  # C++'s to_string follows the sender's locale
    except ValueError:
        factor = math.nan
    if not math.isfinite(factor) or factor == 0:
        raise InputError(
            f"The stream {header.name!r} gives {text!r:.40} as its scale. "
            'Mend it at the source, or ignore it with a profile that has scale_from = "".'
        )
    return factor
