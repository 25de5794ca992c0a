"""A model finds its channels by every label that is usable."""

import numpy as np
import pytest

import bci_rt
from bci_rt.config.devices import read_amplifier
from bci_rt.config.header import Header
from bci_rt.config.signal import SignalSettings
from bci_rt.engine.engine import Engine
from bci_rt.errors import InputError
from bci_rt.model.matching import match_channels
from bci_rt.recording import Layout
from tests.toy import samples_of, tuned, untuned

NAMES = tuple("abcdefgh")


def stream(labels):
    columns = tuple({"label": label} for label in labels.split(","))
    return read_amplifier(Header("amp", "EEG", len(columns), 20, columns=columns), SignalSettings()).layout


@pytest.mark.parametrize(
    ("labels", "columns", "unsure", "said"),
    [
        ("h,g,f,e,d,c,b,a,Trig,Trig", [7, 6, 5, 4, 3, 2, 1, 0], (), None),
        (",,B,a ,c,d,e,f,g,h", [3, 2, 4, 5, 6, 7, 8, 9], (), None),
        ("a,b,,,e,f,g,h", [0, 1, 2, 3, 4, 5, 6, 7], (), "goes by position"),
        ("h,g,f,e,d,,b,a", [7, 6, 5, 4, 3, 2, 1, 0], (), "the only one left"),
        ("g,g,f,e,d,c,b,a", [7, 6, 5, 4, 3, 2, 0, 1], (0, 1), "left out"),
        (",,,,,,,", [0, 1, 2, 3, 4, 5, 6, 7], (), "no channel labels"),
    ],
)
def test_usable_labels_are_used_and_position_is_never_silent(labels, columns, unsure, said):
    match = match_channels(Layout(20, 8, NAMES), stream(labels))
    assert (match.columns, match.unsure) == (columns, unsure)
    assert said in match.warning if said else match.warning is None


@pytest.mark.parametrize(
    ("labels", "message"), [("h,g,,,,,b,a", "the order has changed"), ("a,b,c,d,e,f,g,q,Trig,Trig", "lack 1")]
)
def test_what_labels_cannot_settle_is_refused(labels, message):
    with pytest.raises(InputError, match=message):
        match_channels(Layout(20, 8, NAMES), stream(labels))


def test_a_repeated_name_stands_for_all_that_have_it_and_a_label_for_one():
    layout = stream("a,b,b,")
    assert layout.labels == ("a", "b@1", "b@2", "@3")
    assert (layout.columns_of(["b"]), layout.columns_of(["b@2", "@3"])) == ({1, 2}, {2, 3})


def test_a_reordered_signal_decodes_as_if_its_doubtful_channels_were_excluded_and_the_log_says_so():
    recording, config = tuned(channels=8, names=NAMES), untuned("binned")
    model, neural = bci_rt.train(config, recording), samples_of(recording)[:200]
    layout = stream("g,g,f,e,d,c,b,a")
    np.testing.assert_array_equal(
        model.pipeline(layout).push(neural[:, ::-1].copy()), model.pipeline(exclude=["g", "h"]).push(neural)
    )
    (event,) = (event for event in Engine(config, layout, model).take_events() if event.kind == "labels")
    assert event.level == "warning" and "channel g, h" in event.text
