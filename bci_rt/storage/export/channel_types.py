"""What to call each channel in a format that wants to know, in mne's words."""

import re
from collections.abc import Sequence

from bci_rt.config.non_neural import kinds_of, words_of
from bci_rt.config.units import microvolts_per
from bci_rt.recording import Recording
from bci_rt.storage.spikes import COUNTS

MISC = "misc"
"""Whatever is no voltage, such as counts and ready features."""

# The formats have no type for a microelectrode, and a depth electrode is the nearest.
_NEURAL = {
    **{kind: kind for kind in ("ecog", "seeg", "dbs", "eeg")},
    **dict.fromkeys(("lfp", "ephys", "spikes"), "seeg"),
}
_OTHER = {"muscle": "emg", "eye": "eog", "heart": "ecg"}
_SCALP = re.compile(r"(fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i)(\d\d?|z)\.*", re.IGNORECASE)
_SLOWEST_VOLTAGE_HZ = 100
_BROADBAND_HZ = 10_000


def channel_types(
    recording: Recording, simulated: str | None, given: str | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Each channel's type, and a note if any is a guess. The last two are `sim.amplifier` and `file.type`."""
    layout, origin = recording.layout, recording.origin
    stated = [origin.types.get(label, "") for label in layout.labels]
    others = kinds_of(layout.labels, stated)
    decoded = [label for column, label in enumerate(layout.labels) if column not in layout.aside]
    is_voltage = microvolts_per(origin.unit.partition(",")[0]) is not None
    if not given and (origin.unit == COUNTS or (not is_voltage and layout.rate_hz < _SLOWEST_VOLTAGE_HZ)):
        given = MISC
    given = given or _NEURAL.get(simulated or "")
    fallback = _likely_type(decoded, layout.rate_hz)
    types = []
    guessed = False
    for column, label in enumerate(layout.labels):
        known = _known_type(label, stated[column])
        if column in layout.aside:
            types.append(_OTHER.get(others.get(column, ""), MISC))
        else:
            types.append(given or known or fallback)
            guessed |= not (given or known)
    note = f"It does not say what its channels are, so they are called {fallback}. file.type sets another."
    return tuple(types), (note,) if guessed else ()


def _known_type(label: str, stated: str) -> str | None:
    """A label such as `ECoG 3` says more than a type, which many programs give as EEG whatever it is."""
    words = (*words_of(label), stated.lower(), label.lower().rstrip("0123456789_ -"))
    return next((_NEURAL[word] for word in words if word in _NEURAL), None)


def _likely_type(labels: Sequence[str], rate_hz: float) -> str:
    if _on_scalp(labels):
        return "eeg"
    return "seeg" if rate_hz >= _BROADBAND_HZ else "ecog"


def _on_scalp(labels: Sequence[str]) -> bool:
    """Whether these are names of the 10–10 system. A grid's row may be F1 to F8 too, but has no midline."""
    places = [match for label in labels if (match := _SCALP.fullmatch(label))]
    midline = any(place[2] in "zZ" for place in places)
    return 2 * len(places) > len(labels) and (midline or len(places) <= 4)
