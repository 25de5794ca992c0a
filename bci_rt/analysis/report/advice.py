"""What should change: rules of thumb, each tied to something that was measured."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.opening import WELL, strength, telling_bands
from bci_rt.analysis.report.parts import Advice
from bci_rt.decoders.base import ClassDecoder
from bci_rt.errors import counted, shorten
from bci_rt.features.base import Feature
from bci_rt.features.power import Power
from bci_rt.features.slow import Slow
from bci_rt.system import quote

_SHORT_S = 55.0
"""A minute of movement, less what the filters need to settle."""
_LATE_S = -0.05
"""A lead under this means that the signal follows the movement."""
_UNEVEN = 0.3
"""The spread of r over the folds that suggests drift."""
_GAIN = 0.05
"""The least gain in a score that is worth advice."""
_SLOW_HZ = 1.0


def advise(findings: Findings) -> list[Advice]:
    """The most pressing first."""
    rules = _file, _chance, _channels, _bands, _drift, _movement, _classes, _sessions
    found = [advice for rule in rules for advice in rule(findings)]
    if not found and findings.held_out and strength(findings) < WELL:
        return [Advice("No fault was found, so a longer calibration is the likeliest way to improve.")]
    return found


def _file(findings: Findings) -> Iterator[Advice]:
    notes = (note for recording in findings.sources.recordings for note in recording.notes)
    yield from map(Advice, dict.fromkeys(notes))
    if not findings.held_out and not findings.uncalibrated:
        yield Advice("Decoding needs the signal with its movement or its trials, for a minute or more.")


def _chance(findings: Findings) -> Iterator[Advice]:
    if not findings.held_out or findings.worked:
        return
    if any(telling_bands(findings).values()):
        yield Advice("Some bands beat chance though the decoder does not. Try other features, or more data.")
    else:
        yield Advice(
            "Check the electrodes and the reference, that the subject did the task, and that the signal and "
            "the movement or events belong together. Then record for longer."
        )


def _channels(findings: Findings) -> Iterator[Advice]:
    if bad := findings.quality.named("flat", "noisy"):
        names = json.dumps([*findings.sources.config.signal.exclude, *bad], ensure_ascii=False)
        text = f"Check the contact of {shorten(bad, 8)}: flat or noisy, so left out here. If that lasts:"
        yield Advice(text, quote(f"signal.exclude={names}"))


def _bands(findings: Findings) -> Iterator[Advice]:
    """A band that the decoder lacks, and that beats every band that it has."""
    if not (survey := findings.survey):
        return
    sources = dict(zip(survey.bands, survey.features, strict=True))
    in_use = findings.sources.config.features.values()
    best = {next(iter(found)): what for what, found in telling_bands(findings).items() if found}
    for band, what in best.items():
        feature = sources[band]
        if isinstance(feature, Power | Slow) and not _covered(feature, in_use):
            table = f'{{kind="{feature.kind}", band_hz=[{feature.band_hz[0]:g}, {feature.band_hz[1]:g}]}}'
            yield Advice(
                f"The features lack {band}, the best band for the {what}. Evaluate it with:",
                quote(f"features.band_{feature.band_hz[0]:.0f}={table}"),
            )


def _drift(findings: Findings) -> Iterator[Advice]:
    """A potential whose lowest frequencies are mostly noise, which the decoder takes in all the same."""
    if not findings.forms or not findings.held_out:
        return
    both = findings.forms["both"]
    from_hz = both.frequencies_hz[np.argmax(both.by_frequency > both.by_frequency.max() / 2)]
    lows_hz = [f.band_hz[0] for f in findings.sources.config.features.values() if isinstance(f, Slow)]
    better = both.whole > max(findings.held_out.headline(), both.chance) + 2 * _GAIN
    if better and lows_hz and max(lows_hz) < from_hz / 2:
        yield Advice(
            f"Below {from_hz:g} Hz the slow potential is mostly noise. Evaluate it high-passed too:",
            quote(f'features.quick={{kind="slow", band_hz=[{from_hz:g}, {max(4, 2 * from_hz):g}]}}'),
        )


def _covered(wanted: Power | Slow, features: Iterable[Feature]) -> bool:
    """A feature that names no band is a smoothed potential of some kind."""
    low_hz, high_hz = wanted.band_hz if isinstance(wanted, Power) else (0, _SLOW_HZ)
    for feature in features:
        bands = getattr(feature, "bands_hz", [getattr(feature, "band_hz", (0, _SLOW_HZ))])
        if any(low < high_hz and high > low_hz for low, high in bands):
            return True
    return False


def _movement(findings: Findings) -> Iterator[Advice]:
    held_out = findings.held_out
    if not held_out or held_out.data.classes:
        return
    seconds = len(held_out.data.scored) * held_out.data.step_s
    if seconds < _SHORT_S:
        yield Advice(f"With only {seconds:.0f} s of movement, all scores are rough. Record a minute or more.")
    elif findings.worked:
        r = [held_out.headline(test.steps) for test in held_out.tests]
        if np.ptp(r) > _UNEVEN:
            text = f"r runs from {min(r):.2f} to {max(r):.2f} over the folds. If the signal drifts, adapt:"
            yield Advice(text, "adapt.enabled=true")
    if findings.carriers and (findings.carriers.lead_s or 0) < _LATE_S:
        yield Advice(
            "The signal follows the movement. It may be sensory feedback, which imagined movement will not "
            "give, or the two clocks may be out of step."
        )


def _classes(findings: Findings) -> Iterator[Advice]:
    decoder = findings.sources.config.decoder
    timing = findings.over_time
    trials = findings.by_trials
    if not isinstance(decoder, ClassDecoder) or not timing or not trials or not findings.held_out:
        return
    accuracy = np.nan_to_num(timing.accuracy)
    now = abs(timing.x - decoder.offset_s - decoder.window_s).argmin()
    best = accuracy.argmax()
    # The best of several moments is high by luck too, so it must win by three standard errors.
    margin = max(_GAIN, 1.5 / np.sqrt(findings.scores["trials"]))
    if accuracy[best] - accuracy[now] > margin:
        text = f"Another window gave {accuracy[best]:.0%} against {accuracy[now]:.0%}. Confirm on new data:"
        yield Advice(text, f"decoder.offset_s={timing.x[best] - decoder.window_s:z.2f}")
    simple = max(telling_bands(findings).get("class", {}).values(), default=0.0)
    if decoder.kind != "lda" and simple - findings.scores["accuracy"] > margin:
        text = f"One band's mean alone gave {simple:.0%}. Evaluate the simpler decoder:"
        yield Advice(text, "decoder.kind=lda")
    if findings.worked and len(trials.x) > 1 and trials.accuracy[-1] - trials.accuracy[-2] > _GAIN:
        yield Advice("Accuracy is still rising with the number of trials. Record more.")


def _sessions(findings: Findings) -> Iterator[Advice]:
    for course in findings.courses:
        brain, hand = course.hits_per_min("brain"), course.hits_per_min("hand")
        if findings.worked and brain is not None and hand and brain < hand / 2:
            yield Advice(
                "Brain control reached under half the hit rate of hand control. Look at the cursor's paths: "
                "raise cursor.gain if they creep and lower it if they overshoot, or calibrate for longer."
            )
        if not course.closed:
            yield Advice(f"{course.name} was not closed. If it is no longer running, use bci-rt repair.")
        if misses := course.summary.get("deadline_misses"):
            yield Advice(
                f"In {course.name}, {counted(misses, 'step')} missed the deadline. "
                "Check the machine with bci-rt doctor."
            )
        if alarms := [event.text for event in course.faults if event.level == "alarm"]:
            yield Advice(f"{course.name} raised {counted(len(alarms), 'alarm')}. The first: {alarms[0]}")
