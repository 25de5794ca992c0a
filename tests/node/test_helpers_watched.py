"""The node's threads and processes cannot fail unseen."""

import subprocess
import sys

import psutil
import pytest

from bci_rt.config.header import Header
from bci_rt.errors import BciError, InputError
from bci_rt.lsl.outlet import Outlet
from bci_rt.lsl.scope import confine
from bci_rt.node import children, stream_finder
from bci_rt.node.model_loader import output_of
from bci_rt.node.recorder import Recorder
from bci_rt.node.recorder_protocol import Begin, Sent
from bci_rt.node.trainer_process import GIVE_WAY
from bci_rt.settings import load_config
from tests.sessions import recorded, small
from tests.sim.listening import unique_name
from tests.support import WINDOWS, interpreter, wait_for


def test_a_trainer_that_hangs_is_stopped():
    with subprocess.Popen(
        [sys.executable, "-c", "import time; time.sleep(600)"], stdout=subprocess.PIPE
    ) as child:
        with pytest.raises(BciError, match="hung"):
            output_of(child, 0.1)
        assert child.wait()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="needs limits on a running process")
def test_data_that_the_disk_refused_do_not_count_as_written(tmp_path):
    with Recorder() as recorder:
        recorder.begin(Begin(str(tmp_path), "", 0, False), 10)
        process = psutil.Process(recorder._child.pid)
        before = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (10_000, before[1]))
        recorder.add(Sent(b"0" * 50_000, 0.0))
        mark = recorder.flush()
        wait_for(lambda: recorder.failure)
        assert not recorder.wait_for(mark, 0)
        process.rlimit(psutil.RLIMIT_FSIZE, before)
        recorder.add(Sent(b"0", 0.0))
        recorder.flush()
        assert recorder.wait_for(mark, 60)


@pytest.mark.slow
def test_markers_that_cannot_be_opened_and_a_failing_search_are_told_of(monkeypatch):
    def refuse(*_):
        raise InputError("It is broken.")

    confine("machine")
    signal, markers = unique_name(), unique_name()
    outlets = Outlet(Header(signal, "EEG", 2, 100)), Outlet(Header(markers, "Markers", 1, 0, "string"))
    config = load_config("binned", {"signal.stream": signal, "hand.stream": "none", "lsl.markers": [markers]})
    finder = stream_finder.StreamFinder(config, False)
    monkeypatch.setattr(stream_finder, "Inlet", refuse)
    try:
        finder.find_signal()
        finder.start()
        news = iter(lambda: finder.news.get(timeout=60), None)
        assert markers in next(item for item in news if isinstance(item, stream_finder.Refused)).reason
        with monkeypatch.context() as patch:
            patch.setattr(finder, "_measure_clocks", refuse)
            assert "It is broken." in wait_for(finder.alarm)
        wait_for(lambda: not finder.alarm())
    finally:
        finder.stop()
        del outlets


def test_a_trainer_has_ordinary_priority_until_it_is_told_to_give_way(tmp_path):
    ordinary = psutil.Process().nice()
    if not WINDOWS and ordinary >= 10:
        pytest.skip("the tests already run at low priority")
    folder = recorded(tmp_path, small(("hand", None)), [1])[0].folder
    trainer = children.spawn("bci_rt.node.trainer_process", folder, stdout=subprocess.PIPE)
    try:
        wait_for(lambda: interpreter(trainer).num_threads() > 1)
        assert interpreter(trainer).nice() == ordinary
        children.tell(trainer, GIVE_WAY)
        wait_for(lambda: interpreter(trainer).nice() != ordinary)
    finally:
        children.stop([trainer])
