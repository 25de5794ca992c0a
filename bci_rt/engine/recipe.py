"""The settings that a model carries with it."""

from bci_rt.config.base import Settings
from bci_rt.config.signal import Cleaning
from bci_rt.engine.config import AnyDecoder, Config, Features, StepMs


class Recipe(Settings):
    """Everything in the settings that shapes the way from a sample to a decoded value."""

    step_ms: StepMs
    signal: Cleaning
    features: Features
    decoder: AnyDecoder

    @classmethod
    def of(cls, config: Config) -> "Recipe":
        cleaning = Cleaning(**{name: getattr(config.signal, name) for name in Cleaning.model_fields})
        return cls(step_ms=config.step_ms, signal=cleaning, features=config.features, decoder=config.decoder)

    def step(self, rate_hz: float) -> int:
        """The samples in a step: the whole number nearest to `step_ms`, and at least one."""
        return max(1, int(self.step_ms * rate_hz / 1000 + 0.5))
