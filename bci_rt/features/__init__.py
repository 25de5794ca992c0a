"""Causal features. A new one is a module here and a line in the registry."""

from bci_rt.config.base import by_kind
from bci_rt.features import power, raw, slow, spikes

FEATURES = by_kind(
    slow.Slow,
    power.Power,
    spikes.Spikes,
    raw.Raw,
)
