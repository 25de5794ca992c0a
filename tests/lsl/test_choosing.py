"""Which stream is meant, among those of devices that give several one name and one source id."""

from types import SimpleNamespace

import pylsl
import pytest

from bci_rt.errors import InputError
from bci_rt.lsl import discovery
from bci_rt.lsl.scope import confine
from bci_rt.lsl.wanted import Identity, WantedStream

confine()


def stream(kind, channels=8, rate_hz=500, name="Band", source_id="band-1", form="float32"):
    return pylsl.StreamInfo(name, kind, channels, rate_hz, form, source_id)


EEG, ACC, STICK = stream("EEG"), stream("ACC", 3, 52), stream("Joystick", 2, 100)
BAND = [ACC, EEG, STICK, stream("Markers", 1, 0, form="string"), stream("PPG", 3, 64), stream("Odd", 5, 10)]


def signal(seen, wanted):
    return discovery.choose(seen, "signal.stream", wanted, discovery.is_signal)


@pytest.mark.parametrize("wanted", [None, "Band", "band-1", "EEG", "Band/EEG", "band-1/EEG"])
def test_the_neural_stream_of_a_device_is_the_signal(wanted):
    assert signal(BAND, wanted) is EEG


def test_the_same_name_gives_the_hand_and_a_type_gives_any():
    assert discovery.choose(BAND, "hand.stream", "Band", discovery.is_hand) is STICK
    assert signal(BAND, "Band/ACC") is ACC
    assert signal([ACC], None) is None


def test_every_stream_that_differs_at_all_has_a_name_that_chooses_it():
    others = [stream("LFP"), stream("LFP", rate_hz=2000), stream("EEG", source_id="band-2")]
    seen = [*BAND[:3], *others, stream("EEG", name="Band/EEG", source_id="")]
    assert all(signal(seen, discovery.unique_name(info, seen)) is info for info in seen)
    assert discovery.unique_name(EEG, [EEG, stream("EEG")]) is None
    with pytest.raises(InputError, match="one of: 'Band/EEG', 'Band/LFP'"):
        signal([EEG, others[0]], "Band")


def after_a_restart(before, after, wanted="Band"):
    """The stream that is taken when `after` is seen, once the one chosen from `before` has gone."""

    def connect(info):
        return SimpleNamespace(info=info, inlet=SimpleNamespace(uid="old", dropped=True, silent=False))

    kept = WantedStream("signal.stream", wanted, discovery.is_signal, connect)
    assert kept.renew(before).info is EEG
    return kept.choose(after)


@pytest.mark.parametrize("wanted", [None, "Band", "EEG"])
def test_a_sibling_is_not_taken_for_a_stream_that_has_gone(wanted):
    again = stream("EEG", source_id="made up anew")
    assert after_a_restart([EEG, ACC], [ACC, stream("LFP", 4)], wanted) is None
    assert after_a_restart([EEG], [ACC, stream("LFP"), again], wanted) is again


def test_of_two_devices_the_first_is_known_again():
    other = stream("EEG", source_id="band-2")
    assert after_a_restart([EEG], [other, again := stream("EEG")]) is again
    identity = Identity(EEG)
    identity.see([EEG, other])
    with pytest.raises(InputError, match="another device"):
        identity.among([other])
