"""Everything that a report says, worked out as far as the recording allows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bci_rt.analysis import classes, evaluation
from bci_rt.analysis.course import Course, follow
from bci_rt.analysis.movement import Carriers, find_carriers
from bci_rt.analysis.parallel import ALONE, Workers
from bci_rt.analysis.phase import PhaseProfile, compare_forms
from bci_rt.analysis.quality import SignalQuality, measure_quality
from bci_rt.analysis.sources import Sources
from bci_rt.analysis.statistics import chance_r
from bci_rt.analysis.survey import SLOW, Survey, take_survey
from bci_rt.analysis.tuning import Tuning, find_tuning
from bci_rt.arrays import Floats
from bci_rt.decoders.base import ClassDecoder
from bci_rt.decoders.csp import Csp
from bci_rt.errors import InputError
from bci_rt.model.channels import ChannelStats, measure_channels
from bci_rt.model.extractor import Extractor
from bci_rt.model.model import Model
from bci_rt.settings import Recipe
from bci_rt.training.calibration import for_training
from bci_rt.training.dataset import Dataset, extract
from bci_rt.training.fit import fit
from bci_rt.training.scoring import Evaluation, main_pairs, main_variable

DECODING = "Decoding"
_FOLDS = 5
_FEWER_FOLDS = 3
_MANY_VALUES = 3e6
"""Beyond so many features at scored steps, three folds train on plenty and save a minute over five."""


@dataclass
class Findings:
    """A part is None where it does not apply, or where `left_out` says why it could not be had."""

    sources: Sources
    quality: SignalQuality
    courses: list[Course]
    left_out: dict[str, str] = field(default_factory=dict)
    held_out: Evaluation | None = None
    scores: dict[str, Any] = field(default_factory=dict)
    chance: float = 0.0
    """The main score, r or accuracy, that chance reaches."""
    across: Floats | None = None
    """Recordings fitted to × recordings tested on."""
    survey: Survey | None = None
    carriers: Carriers | None = None
    forms: dict[str, PhaseProfile] | None = None
    tuning: Tuning | None = None
    class_carriers: classes.ClassCarriers | None = None
    over_time: classes.Curve | None = None
    by_channels: classes.Curve | None = None
    by_trials: classes.Curve | None = None
    csp: Model | None = None
    """A fit to all trials, where the decoder has spatial patterns to show."""

    @property
    def worked(self) -> bool:
        """Whether the decoder beats chance, by the test that `train` applies and by the surrogates."""
        if not self.held_out:
            return False
        main = "class" if self.held_out.data.classes else main_variable(self.held_out.data)
        return main in self.scores["better_than_chance"] and self.held_out.headline() > self.chance

    @property
    def uncalibrated(self) -> bool:
        """Whether these are sessions that ran on an earlier model throughout."""
        recordings = self.sources.recordings
        driven = any(course.hits_per_min("brain") is not None for course in self.courses)
        return driven and not self.held_out and all(r.movement is None for r in recordings)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Where the recording does not allow something, say so in the report and go on."""
        try:
            yield
        except InputError as error:
            self.left_out[what] = str(error)


def analyse(sources: Sources, workers: Workers = ALONE) -> Findings:
    """Settings that do not fit the signal are an error; too little to analyse is a finding."""
    config = sources.config
    recordings = sources.recordings
    recipe = Recipe.of(config)
    workers.progress("Checking the channels", 0.0)
    channel_stats = measure_channels(
        recipe, [for_training(recipe, r) for r in recordings], config.signal.exclude
    )
    Extractor(recipe, channel_stats, channel_stats.layout)  # raises if a feature does not fit the signal
    quality = measure_quality(config, recordings[0], channel_stats)
    findings = Findings(sources, quality, [follow(session) for session in sources.sessions])
    with findings.attempt(DECODING):
        _decode(findings, recipe, channel_stats, workers)
    return findings


def _decode(findings: Findings, recipe: Recipe, channel_stats: ChannelStats, workers: Workers) -> None:
    recordings = findings.sources.recordings
    data = extract(recipe, recordings, (), workers.progress, channel_stats)
    is_long = not data.classes and len(data.scored) * data.values[0:1].size > _MANY_VALUES
    folds = _FEWER_FOLDS if is_long else _FOLDS
    held_out = evaluation.run_splits(data, evaluation.contiguous_splits(data, folds), workers)
    findings.held_out = held_out
    findings.scores = evaluation.scores_of(held_out)
    if len(recordings) > 1:
        findings.across = evaluation.across_recordings(data, workers)
    if isinstance(recipe.decoder, ClassDecoder):
        findings.chance = findings.scores["chance"]
        _vary_classes(findings, data, recipe.decoder, workers)
    else:
        findings.chance = chance_r(*main_pairs(held_out.data, held_out.output))
    with findings.attempt("Bands and electrodes"):
        findings.survey = survey = take_survey(data, recordings, workers.progress)
        if data.classes:
            findings.class_carriers = classes.find_class_carriers(survey, workers)
        else:
            _survey_movement(findings, survey, workers)


def _vary_classes(findings: Findings, data: Dataset, decoder: ClassDecoder, workers: Workers) -> None:
    findings.over_time = classes.over_time(data, decoder.offset_s, workers)
    findings.by_channels = classes.against_channels(data, workers)
    findings.by_trials = classes.against_trials(data, workers)
    if isinstance(decoder, Csp):
        findings.csp = fit(data)[0]


def _survey_movement(findings: Findings, survey: Survey, workers: Workers) -> None:
    findings.carriers = find_carriers(survey, workers)
    lead_s = findings.carriers.lead_s or 0.0
    if SLOW in survey.bands:
        findings.forms = compare_forms(survey, lead_s, workers)
    with findings.attempt("Tuning"):
        findings.tuning = find_tuning(survey, lead_s, workers)
