"""The console's controls against a real node, and its drawing against messages of known content."""

import numpy as np
import pytest
from msgspec.structs import replace
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QLineEdit, QMessageBox

from bci_rt import Client, load_config, train
from bci_rt.display import palette
from bci_rt.display.console import sender
from bci_rt.display.console.channels import LOOKS
from bci_rt.display.console.plots import MovementPlot
from bci_rt.display.console.window import Console
from bci_rt.messages.commands import Exclude, Inspect
from bci_rt.messages.events import Event
from bci_rt.messages.monitor import Channels, Health, Latency, Signals, Spectrum
from bci_rt.messages.state import Decoded, Motion
from bci_rt.messages.verdict import Verdict
from bci_rt.sim.calibration import record
from bci_rt.storage.models import save_model
from tests.node.live import SMALL, lab
from tests.stage import first, staged
from tests.support import free_port

CONTROL = Qt.KeyboardModifier.ControlModifier


class Operator:
    """Someone at a console."""

    def __init__(self, qtbot, port):
        self.qtbot = qtbot
        self.console = Console(lambda: Client(port=port))
        self.console.show()
        self.console.activateWindow()
        self.waits(self.console.isActiveWindow)

    def waits(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)

    def sees(self, status):
        self.waits(lambda: self.console.overview.status.text() == status)

    def reads(self, text):
        self.waits(lambda: text in self.console.log.toPlainText())
        self.console.log.clear()

    def clicks(self, name):
        self.qtbot.mouseClick(self.console.controls.buttons[name], Qt.MouseButton.LeftButton)

    def presses(self, key):
        self.qtbot.keyClick(self.console, key)

    def types(self, key, text):
        self.qtbot.keyClick(self.console, key, CONTROL)
        field = self.console.focusWidget()
        self.qtbot.keyClicks(field, text)
        self.qtbot.keyClick(field, Qt.Key.Key_Return)

    def clicks_channel(self, number):
        grid = self.console.stage.map.grid
        centre = grid.cell(*grid.channels.grid[number]).center().toPoint()
        self.qtbot.mouseClick(grid, Qt.MouseButton.LeftButton, pos=centre)

    def loads(self, path):
        self.presses(Qt.Key.Key_F6)
        dialog = self.console.findChildren(QFileDialog)[-1]
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        dialog.accept()
        self.console.activateWindow()
        self.waits(self.console.isActiveWindow)

    def asked(self):
        def open_ones():
            return [box for box in self.console.findChildren(QMessageBox) if box.isVisible()]

        self.waits(open_ones)
        return open_ones()[-1]

    def answers(self, word):
        next(button for button in self.asked().buttons() if word in button.text()).click()


@pytest.fixture
def operate(qtbot):
    operators = []

    def seat(port=None):
        operators.append(Operator(qtbot, port or free_port()))
        return operators[-1]

    yield seat
    for operator in operators:
        operator.console.close()
        operator.console.deleteLater()


@pytest.mark.slow
def test_every_control_drives_a_real_node(operate, tmp_path):
    config = load_config("ecog-pursuit", {**SMALL, "decoder.kind": "kalman"})
    with lab(blocks='[{mode = "rest"}, {mode = "brain"}]') as witness:
        witness.start("sim")
        node = witness.run("--no-record")
        save_model(train(config, [record(config, 20, 0)]), tmp_path / "model.npz")
        operator = operate(witness.port)
        console = operator.console

        def node_reports(key, value):
            operator.waits(lambda: witness.status()[key] == value)

        operator.sees("OK")
        operator.waits(
            lambda: (
                len(console.stage.signals.trace.getData()[0])
                and len(console.stage.spectrum.trace.getData()[0])
            )
        )
        assert f"{witness.settings['signal.stream']}, 1000 Hz" in console.overview.facts["Streams"].text()

        operator.clicks("Pause")
        operator.sees("PAUSED")
        operator.presses(Qt.Key.Key_F2)
        operator.sees("OK")
        operator.presses(Qt.Key.Key_F5)
        operator.reads("Failed: There is no calibration data yet.")
        operator.presses(Qt.Key.Key_F4)
        operator.reads("in the centre")
        operator.presses(Qt.Key.Key_F9)
        operator.reads("Block 1 of 2 (rest)")
        operator.types(Qt.Key.Key_N, "<b>sneezed</b>")
        operator.reads("<b>sneezed</b>")

        operator.types(Qt.Key.Key_G, "2.5")
        node_reports("gain", 2.5)
        operator.types(Qt.Key.Key_T, "0.4")
        node_reports("gate", 0.4)
        witness.send("gain", value=0.75)
        operator.waits(lambda: console.controls.fields["Gain"].value() == 0.75)

        operator.clicks_channel(5)
        operator.waits(lambda: len(console.stage.spectrum.channel.getData()[0]))
        assert (
            "E6: good, RMS" in console.stage.trace.caption.text()
            and "µV" in console.stage.trace.caption.text()
        )
        assert not witness.status()["excluded"]
        console.stage.map.exclude.click()
        operator.reads("Channel E6 is excluded.")
        operator.waits(lambda: console.stage.map.grid.channels.quality[5] == "excluded")
        console.stage.map.exclude.click()
        operator.waits(lambda: console.stage.map.grid.channels.quality[5] != "excluded")
        operator.types(Qt.Key.Key_L, console.stage.map.grid.channels.names[9])
        operator.waits(lambda: console.stage.map.grid.channels.quality[9] == "excluded")

        for _ in range(2):
            operator.loads(tmp_path / "model.npz")
            operator.reads("Reply: Installed")
        operator.waits(lambda: "model-002.npz (model.npz)\nGood" in console.overview.facts["Model"].text())
        operator.sees("OK")
        operator.presses(Qt.Key.Key_F7)
        operator.reads("Back to the earlier model")
        adapting = witness.status()["adapting"]
        operator.presses(Qt.Key.Key_F8)
        node_reports("adapting", not adapting)
        operator.presses(Qt.Key.Key_F3)
        node_reports("mode", "brain")
        operator.types(Qt.Key.Key_H, "0.3")
        node_reports("assist", 0.3)

        operator.waits(lambda: console.controls.blocks.table.topLevelItem(1).text(4) == "running")
        operator.clicks("Redo…")
        console.controls.blocks.buttons["Discard and repeat"].click()
        assert "Discard block 2 (brain)?" in operator.asked().text()
        operator.answers("Discard")
        operator.reads("Block 3 of 3: brain.")
        operator.clicks("Stop…")
        operator.answers("Cancel")
        operator.clicks("Next block")
        assert "This is the last block" in operator.asked().text()
        operator.answers("Cancel")
        operator.clicks("Status")
        operator.reads("Block 3 of 3 (brain)")
        assert not witness.status()["finished"]
        operator.clicks("Stop…")
        operator.answers("End")
        assert node.result()["steps"]
        operator.sees("ENDED")
        assert f"Model: {tmp_path / 'model.npz'}" in console.stage.summary.toPlainText()
        assert not console.controls.isEnabled()


@pytest.mark.slow
def test_a_node_that_does_not_answer_never_blocks_and_gets_no_late_commands(operate, monkeypatch):
    monkeypatch.setattr(sender, "_TIMEOUT_S", 1.0)
    with staged() as stage:
        stage.state = first("pursuit")
        operator = operate(stage.port)
        operator.sees("OK")
        for name in ("Pause", "Next block", "Next block"):
            operator.clicks(name)
        operator.reads("Later commands were not sent (2)")


def test_the_grid_has_a_running_bit_rate(operate):
    overview = operate().console.overview
    state = first("grid")
    overview.draw(state, None)
    assert overview.score.text() == "0.00 bits/s"
    state.task.grid = replace(state.task.grid, correct=12, wrong=2)
    state.block.elapsed_s = 20.0
    overview.draw(state, None)
    assert overview.score.text() == "2.56 bits/s"


@pytest.mark.slow
def test_alarms_and_figures_are_shown_and_go_when_they_end(operate):
    health = Health(
        alarms=["The disk is full."],
        stream="amp",
        rate_hz=2000,
        hand_stream=None,
        lost_samples=17,
        latency=Latency(0.1, 2.0, 12.0, 10.0, 3),
        model=None,
        training=False,
        adapting=False,
        gain=1,
        assist=0,
        gate=0,
        recording="C:\\data\\today",
        recorded_bytes=2_500_000,
        free_bytes=3 * 10**9,
    )
    with staged() as stage:
        operator = operate(stage.port)
        overview = operator.console.overview
        stage.state = first("pursuit")
        stage.monitored = [Event(kind="hit", sample=0, text="A hit."), health]
        operator.waits(lambda: overview.alarms.text() == "The disk is full.")
        assert overview.alarms.isVisible()
        assert overview.facts["Recording"].text() == "2.5 MB, 3.0 GB free\ntoday"
        assert "3 steps late, 17 samples lost" in overview.facts["Timing"].text()
        assert operator.console.stage.latency.median.getData()[1][-1] == pytest.approx(-1)
        assert not operator.console.log.toPlainText()
        stage.monitored = [replace(health, acknowledged=health.alarms)]
        operator.waits(lambda: overview.alarms.isHidden() and "The disk is full." in overview.seen.text())
        banner, verdict = operator.console.banner, Verdict("weak", "Weak: velocity r 0.20.")
        assert not banner.buttons["Accept"].isEnabled()
        stage.monitored = [replace(health, offer="model-002.npz", verdict=verdict)]
        operator.waits(banner.buttons["Accept"].isEnabled)
        assert (banner.text.text(), banner.colour) == (verdict.text, palette.VERMILION)
        stage.monitored = [replace(health, alarms=[])]
        operator.waits(overview.alarms.isHidden)
        stage.state = replace(stage.state, status="stale", detail="No samples.")
        operator.waits(lambda: overview.alarms.text() == "No samples.")


def test_one_bad_channel_in_1024_can_be_seen_and_clicked(operate):
    operator = operate()
    grid, sent = operator.console.stage.map.grid, []
    operator.console.stage.map._send = sent.append
    quality = ["noisy" if number == 777 else "good" for number in range(1024)]
    places = [divmod(number, 32) for number in range(1024)]
    grid.draw(Channels([f"ch{number}" for number in range(1024)], quality, [1.0] * 1024, places))
    image = grid.grab().toImage()
    colours = [image.pixelColor(grid.cell(*place).center().toPoint()).name() for place in places]
    assert colours == [LOOKS[each][0] for each in quality]
    operator.clicks_channel(777)
    operator.console.stage.map.exclude.click()
    assert sent == [Inspect(777), Exclude(777)]
    assert grid.tally() == "1023 good, 1 noisy"


@pytest.mark.slow
@pytest.mark.parametrize(("count", "columns"), [(128, 16), (1024, 32), (384, 2)])
def test_the_signal_check_labels_every_channel_and_addresses_it_by_its_place_in_the_stream(
    operate, count, columns
):
    operator = operate()
    stage, sent = operator.console.stage, []
    stage.map._send = sent.append
    names = [f"grid-{number + 1}" for number in range(count)]
    places = [divmod(number, columns) for number in range(count)]
    stage.arrange("check")
    stage.draw_channels(Channels(names, ["good"] * count, [1.0] * count, places, list(range(2, count + 2))))
    operator.waits(stage.map.grid.labels)
    assert all(name.endswith(shown) for name, shown in zip(names, stage.map.grid.labels()[0], strict=True))
    assert len(set(stage.map.grid.labels()[0])) == count
    operator.clicks_channel(18)
    assert (sent, stage.map.exclude.text()) == ([Inspect(20)], "Exclude grid-19")


def test_many_axes_are_drawn_by_name_a_page_at_a_time(qtbot):
    qtbot.addWidget(plot := MovementPlot())
    plot.show()
    state = replace(first("pursuit"), decoded=Decoded(vel=[0.5] * 10), axes=list("abcdefghij"))
    for names in ("abcdefgh", "ij", "abcdefgh"):
        plot.add(state, 0)
        assert "".join(name for _, name in plot.plot.getAxis("left")._tickLevels[0]) == names
        qtbot.mouseClick(plot.plot.getViewWidget().viewport(), Qt.MouseButton.LeftButton)


def test_movement_is_drawn_as_velocity_position_or_class_with_gaps_for_lapses(operate):
    plot = operate().console.stage.movement
    state = replace(
        first("pursuit"), intent=Motion([0.5, 0.0], [0.8, -0.4]), decoded=Decoded(vel=[0.4, -0.8])
    )
    for now_s, status in enumerate(["ok", "stale", "ok"]):
        plot.add(replace(state, status=status), now_s)
    plot.redraw(2)
    nan = np.nan
    np.testing.assert_allclose(plot.intended.getData()[1], [0.4, nan, 0.4, nan, -1.2, nan, -1.2, nan])
    np.testing.assert_allclose(plot.decoded.getData()[1], [0.2, nan, 0.2, nan, -1.4, nan, -1.4, nan])
    plot.add(replace(state, decoded=Decoded(pos=[0.1, 0.2])), 3)
    assert plot.caption.text() == "Position"
    plot.add(replace(first("cued"), decoded=Decoded(label="right")), 4)
    plot.redraw(4)
    assert (plot.caption.text(), plot.decoded.getData()[1][0]) == ("Class", -1)


def test_flat_and_empty_signals_are_drawn_without_complaint(operate):
    console = operate().console
    console.stage.signals.draw(Signals(["a"], 0.02, [], []))
    console.stage.signals.draw(Signals(["a", "b"], 0.02, [[5.0, 5.0]], [[5.0, 5.0]]))
    console.stage.spectrum.draw(Spectrum([], []))
    assert not console.grab().isNull()
    assert console.stage.signals.trace.getData()[1].tolist() == [0, 0, -1, -1]
