"""A trained model: plain data, complete in itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bci_rt.arrays import Array, Floats
from bci_rt.config.session import AdaptSettings
from bci_rt.decoders.base import Fitted, Rows
from bci_rt.errors import InputError
from bci_rt.model.channels import ChannelStats
from bci_rt.model.control import ClickDecoder, Steering
from bci_rt.model.correction import Correction
from bci_rt.model.normaliser import Normaliser
from bci_rt.model.pipeline import Pipeline
from bci_rt.model.readout import Trained
from bci_rt.model.standardiser import FeatureStats
from bci_rt.recording import Layout
from bci_rt.settings import Recipe


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Feature settings, channels, rate, scaling and weights."""

    recipe: Recipe
    channel_stats: ChannelStats
    rows: Rows
    scaling: Floats
    """Rows × 2 × channels: each feature's mean, and one over its standard deviation."""
    weights: Mapping[str, Array]
    dims: int
    """Of the movement; 0 for a class decoder."""
    classes: tuple[str, ...]
    typical_speed: float
    """The root mean square of the training data's speed; 0 for a class decoder."""
    summary: str
    """What was fitted and how well it scored, for the operator."""
    scores: Mapping[str, Any] = field(default_factory=dict)
    """Cross-validated: `r` and `r2` for each column, or `accuracy`, `correct` and `trials`."""
    above_chance: bool = False
    stats: FeatureStats = field(default_factory=FeatureStats)
    held: Mapping[str, Any] = field(default_factory=dict)
    """The `share` of the training data's steps that were held, and that of each of the `causes`."""
    warnings: tuple[str, ...] = ()
    """What was wrong with the training data's signal as a whole."""
    axes: tuple[str, ...] = ()
    """The name of each of the `dims`, where the training data named them."""
    steering: Steering | None = None
    """With none, the decoded velocity steers as it is."""
    click: ClickDecoder | None = None
    held_out: tuple[Floats, Floats] | None = None
    """What cross-validation decoded, and the truth, in order of time. A file does not keep them."""
    correction: Correction = field(default_factory=dict)
    """What top-ups and adaptation have added to the decoder's output."""
    history: tuple[str, ...] = ()
    """A line on each of them, oldest first."""

    def __repr__(self) -> str:
        return f"<Model: {self.summary}>"

    @property
    def layout(self) -> Layout:
        """That of the training data."""
        return self.channel_stats.layout

    @property
    def steers(self) -> bool:
        """Whether it gives a velocity for a cursor."""
        return bool(self.steering) or "velocity" in self.recipe.decoder.outputs

    @property
    def fitted(self) -> Fitted:
        return Fitted(self.weights, self.rows, self.dims, self.classes)

    @property
    def decoding(self) -> Trained:
        """What it has learnt, without steering and clicks."""
        return Trained(self.scaling, self.stats, self.fitted, correction=self.correction)

    @property
    def follows_means(self) -> bool:
        """Whether its baselines own the features' means. A running mean beside them makes a cursor wander."""
        return bool(self.recipe.signal.baseline_s) and not self.classes

    def pipeline(
        self,
        layout: Layout | None = None,
        exclude: Iterable[str | int] = (),
        steer: bool = False,
        adapt: bool | AdaptSettings = False,
    ) -> Pipeline:
        """A new pipeline, compiled and ready, for a signal laid out like the training data or as `layout`.

        With `steer`, rows end with the velocity that a session would give the cursor, in the data's units.
        With `adapt`, which may be a `Config`'s, each feature's mean and spread are followed, causally.
        """
        if steer and not self.steers:
            raise InputError(
                "This model gives no velocity to steer by. Train one that does, or leave out steer."
            )
        layout = layout or self.layout
        trained = self.decoding._replace(steering=self.steering if steer else None, click=self.click)
        pipeline = Pipeline(self.recipe, self.channel_stats, layout, trained, steer)
        if adapt:
            settings = adapt if isinstance(adapt, AdaptSettings) else AdaptSettings()
            pipeline.watch(Normaliser(pipeline, settings.normalise_half_life_s, not self.follows_means).learn)
        if excluded := layout.columns_of(exclude):
            pipeline.extractor.leave_out(excluded)
        return pipeline
