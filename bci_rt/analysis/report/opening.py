"""The sentences and metrics that a report opens with."""

import numpy as np

from bci_rt.analysis.findings import DECODING, Findings
from bci_rt.analysis.movement import STEERING
from bci_rt.analysis.report.parts import listed, number
from bci_rt.analysis.survey import WHOLE
from bci_rt.arrays import Floats
from bci_rt.errors import counted
from bci_rt.training.scoring import Evaluation, main_variable

_NAMED = 5
"""How many electrodes are named."""
WELL = 0.7
"""The `strength` from which decoding is called good."""
_GRADES = ((WELL, "well"), (0.4, "moderately well"), (-np.inf, "weakly"))


def verdict(findings: Findings) -> list[str]:
    """Did it work?"""
    if findings.uncalibrated:
        return [*_control(findings), "The session holds no calibration, so no decoder is scored on it here."]
    if not findings.held_out:
        return [f"Nothing could be decoded. {findings.left_out[DECODING]}", *_control(findings)]
    describe = _of_classes if findings.held_out.data.classes else _of_movement
    sentences = [describe(findings, findings.held_out)]
    if len(findings.courses) > 1:
        sentences.append("That is one decoder for all these sessions, which may score below each day's own.")
    return [*sentences, *_control(findings)]


def strength(findings: Findings) -> float:
    """From 0 for chance to 1 for perfect: r, or the share of the way from guessing to no errors."""
    score = findings.held_out.headline() if findings.held_out else 0.0
    if "accuracy" not in findings.scores:
        return score
    return (score - findings.chance) / max(1 - findings.chance, 1e-9)


def _grade(findings: Findings) -> str:
    if not findings.worked:
        return "too poorly to tell from chance"
    return next(word for least, word in _GRADES if strength(findings) >= least)


def _of_classes(findings: Findings, held_out: Evaluation) -> str:
    scores, chance = findings.scores, findings.chance
    grade = _grade(findings)
    return (
        f"The {len(held_out.data.classes)} classes decode {grade}: {scores['correct']} of {scores['trials']} "
        f"held-out trials were right ({scores['accuracy']:.0%}), where guessing gets {chance:.0%}."
    )


def _of_movement(findings: Findings, held_out: Evaluation) -> str:
    r = held_out.headline()
    name = main_variable(held_out.data).replace("_", " ")
    late = f", {held_out.delay_s:.3g} s late" if held_out.delay_s else ""
    return (
        f"{name.capitalize()} decodes {_grade(findings)}{late}: r is {number(r)} on held-out data, where "
        f"chance reaches {number(findings.chance)}."
    )


def _control(findings: Findings) -> list[str]:
    sentences = []
    for course in findings.courses:
        brain, hand = course.hits_per_min("brain"), course.hits_per_min("hand")
        if brain is not None and findings.sources.config.task.kind != "none":
            where = f" in {course.name}" if len(findings.courses) > 1 else ""
            by_hand = "" if hand is None else f", against {hand:.1f} by hand"
            sentences.append(f"Under brain control{where} there were {brain:.1f} hits a minute{by_hand}.")
    return sentences


def telling_electrodes(findings: Findings) -> list[str]:
    """The names of those that are significant on their own, the best first."""
    found: Floats
    if findings.survey and findings.carriers:
        found = findings.carriers.electrodes.found.sum(axis=1)
    elif findings.survey and findings.class_carriers:
        found = findings.class_carriers.electrodes.found.max(axis=0)
    else:
        return []
    best = findings.survey.channels[np.argsort(-found)[: np.count_nonzero(found)]]
    return [findings.quality.names[channel] for channel in best]


def telling_bands(findings: Findings) -> dict[str, dict[str, float]]:
    """For velocity and speed, or for the class: the significant bands with their scores, the best first."""
    columns: dict[str, Floats]
    if findings.survey and findings.carriers:
        columns = dict(zip(STEERING, findings.carriers.steering.T, strict=True))
    elif findings.survey and findings.class_carriers:
        columns = {"class": findings.class_carriers.bands.found}
    else:
        return {}
    bands = findings.survey.bands
    return {
        name: {bands[band]: float(found[band]) for band in np.argsort(-found) if found[band]}
        for name, found in columns.items()
    }


def carriers(findings: Findings) -> list[str]:
    """Which electrodes and bands carry the movement or the class?"""
    bands = telling_bands(findings)
    names = telling_electrodes(findings)
    if not bands:
        return []
    if not names and not any(bands.values()):
        return [f"No band and no electrode predicts {' or '.join(bands)} better than chance."]
    sentences = []
    for what, found in bands.items():
        if WHOLE in found:
            continue
        scores = [
            f"{b} ({s:.0%} correct)" if what == "class" else f"{b} (r {s:.2f})" for b, s in found.items()
        ]
        sentences.append(f"The {what} can be decoded from {listed(scores[:3]) or 'no single band'}.")
    names = [name.rstrip(".") for name in names]
    if names:
        best = f", led by {listed(names[:_NAMED])}" if len(names) > _NAMED else f": {listed(names)}"
        sentences.append(f"Taken alone, {counted(len(names), 'electrode')} beat chance{best}.")
    else:
        sentences.append("No electrode beats chance alone.")
    if len(names) < _NAMED and (heaviest := _heaviest(findings)):
        sentences.append(f"In a regression on all, the most weight falls on {listed(heaviest)}.")
    lead_s = findings.carriers.lead_s if findings.carriers else None
    if lead_s is not None:
        side = "ahead of" if lead_s >= 0 else "behind"
        sentences.append(f"The signal runs about {1000 * abs(round(lead_s, 2)):.0f} ms {side} the movement.")
    return sentences


def _heaviest(findings: Findings) -> list[str]:
    """Noise that neighbours share can hide electrodes one by one, and cancel in a regression on all."""
    if not findings.survey or not findings.carriers or not findings.carriers.steering.any():
        return []
    weights = findings.carriers.weights[findings.carriers.steering.T > 0]
    best = findings.survey.channels[np.argsort(-(weights**2).sum(axis=0))[:_NAMED]]
    return [findings.quality.names[channel] for channel in best]


def key_metrics(findings: Findings) -> dict[str, str]:
    """Values by their labels."""
    scores = findings.scores
    quality = findings.quality
    metrics = {}
    if "accuracy" in scores:
        metrics["held-out accuracy"] = f"{scores['accuracy']:.0%}"
        if scores["circular_correlation"] is not None:
            metrics["circular correlation"] = number(scores["circular_correlation"])
    elif held_out := findings.held_out:
        metrics[f"{main_variable(held_out.data).replace('_', ' ')} r"] = number(held_out.headline())
        if "speed" in scores["r"]:
            metrics["speed r"] = number(scores["r"]["speed"])
    if findings.carriers and findings.carriers.lead_s is not None:
        metrics["signal's lead"] = f"{number(1000 * round(findings.carriers.lead_s, 2), '.0f')} ms"
    if telling_bands(findings):
        metrics["tuned electrodes"] = str(len(telling_electrodes(findings)))
    metrics["channels in use"] = f"{len(quality.named('good'))}/{len(quality.names)}"
    for course in findings.courses[-1:]:
        if brain := course.hits_per_min("brain"):
            metrics["brain hits/min"] = f"{brain:.1f}"
        if latency := course.summary.get("latency_ms"):
            metrics["step time, 99th percentile"] = f"{latency['p99']:.1f} ms"
    return metrics
