"""The section on the raw signal."""

import math
from collections.abc import Iterator

import numpy as np

from bci_rt.analysis.findings import Findings
from bci_rt.analysis.report.drawing import BLUE, GREY, RED, panels, picture, short
from bci_rt.analysis.report.parts import Part
from bci_rt.errors import shorten
from bci_rt.model.guard import describe_held

_TICKS = 12


def map_note(findings: Findings) -> str:
    """What a reader must know of the maps' layout."""
    all_good = all(verdict == "good" for verdict in findings.quality.verdicts)
    crosses = "" if all_good else " Crosses mark channels that were left out."
    if unplaced := findings.quality.unplaced:
        return f"The layout does not cover {shorten(unplaced, 8)}, drawn in rows below it.{crosses}"
    if findings.quality.placed:
        return crosses.strip()
    return f"No signal.electrodes is set, so the channels are simply drawn in order, row by row.{crosses}"


def section(findings: Findings) -> Iterator[Part]:
    quality = findings.quality
    words = [f"{len(quality.named('good'))} of {len(quality.names)} channels were used."]
    words += [
        f"{verdict.capitalize()}: {shorten(names)}."
        for verdict in ("flat", "noisy", "excluded")
        if (names := quality.named(verdict))
    ]
    if quality.mains_hz and findings.sources.config.signal.notches:
        words.append(f"Mains hum is notched at {quality.mains_hz:g} Hz.")
    yield " ".join(words)
    if findings.held_out:
        yield " ".join([describe_held(findings.scores["held"]), *findings.scores["warnings"]])

    good = np.array(quality.verdicts) == "good"
    figure, (sizes, spectrum) = panels(2, 2.9)
    bars = sizes.bar(range(len(good)), quality.rms, 0.8, color=np.where(good, BLUE, RED).tolist())
    for bar, name in zip(bars, quality.names, strict=True):
        bar.set_label(name)
    sizes.plot(np.flatnonzero(~good), quality.rms[~good], "x", color=RED, clip_on=False, in_layout=False)
    ticks = range(0, len(good), math.ceil(len(good) / _TICKS))
    sizes.set_xticks(ticks, [short(quality.names[tick], 14) for tick in ticks], rotation=90)
    sizes.set(title="Amplitude of each channel", ylabel="standard deviation")
    power_db = 10 * np.log10(np.maximum(quality.power[:, good], 1e-12 * quality.power.max() + 1e-300))
    low, middle, high = np.percentile(power_db, [5, 50, 95], axis=1)
    spectrum.fill_between(quality.frequencies_hz, low, high, color=GREY, alpha=0.4, linewidth=0)
    spectrum.semilogx(quality.frequencies_hz, middle, color=BLUE)
    spectrum.xaxis.set_major_formatter("{x:g}")
    spectrum.xaxis.set_minor_formatter("")
    spectrum.set(title="Spectrum", xlabel="frequency (Hz)", ylabel="power per Hz (dB)")
    yield picture(
        figure,
        "The raw signal, in µV where the file gives a unit. Red channels were left out. The spectrum is the "
        "median of the others, shaded from their 5th to their 95th percentile.",
    )
