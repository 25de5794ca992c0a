"""Choosing the kind of neural input for the streams that have been found."""

from bci_rt.config.sources import SpikeEvents
from bci_rt.node.joined_input import JoinedInput
from bci_rt.node.neural_input import Enter, NeuralInput, OneAmplifier
from bci_rt.node.publisher import Publisher
from bci_rt.node.spike_input import SpikeInput
from bci_rt.node.stream_finder import FoundSignals


def neural_input(found: FoundSignals, publisher: Publisher, enter: Enter) -> NeuralInput:
    if len(found.parts) > 1:
        return JoinedInput(found, publisher, enter)
    if isinstance(reading := found.parts[0].reading, SpikeEvents):
        return SpikeInput(found, reading, publisher, enter)
    return OneAmplifier(found, publisher, enter)
