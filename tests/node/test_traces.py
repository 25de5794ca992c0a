import numpy as np

from bci_rt.node.traces import Traces
from bci_rt.recording import Layout


def test_an_excluded_channel_has_no_trace_but_keeps_its_level():
    traces = Traces(Layout(1000, 3, ("A", "B", "C")), range(3), {1})
    for sample in np.random.default_rng(0).normal(size=(100, 1, 3)) * [1, 500, 1]:
        traces.feed(sample)
    signals = traces.signals()
    assert signals.names == ["A", "C"]
    assert np.max(signals.high) < 5 < 300 < traces.levels()[1]
