import subprocess
import uuid

import numpy as np
import pylsl
import pytest
import zmq
from msgspec.structs import replace
from PySide6.QtCore import QPoint
from PySide6.QtGui import QCursor, QImage

from bci_rt.display import palette
from bci_rt.display.subject.road import CAR_Y
from bci_rt.display.subject.shapes import place
from bci_rt.display.subject.window import SubjectWindow
from bci_rt.errors import InputError
from bci_rt.messages.state import GridView, Motion, TaskView
from bci_rt.tasks.keyboard import CopyTyping
from bci_rt.wire.client import Client
from tests.stage import first, played, staged
from tests.support import BCI_RT, cli, free_port, interrupt

PATIENCE_MS = 60_000


@pytest.fixture
def opened(qtbot):
    clients = []

    def open_window(port=None, size=(400, 460), **options):
        clients.append(Client(port=port or free_port()))
        window = SubjectWindow(clients[-1], **options)
        qtbot.addWidget(window)
        window.open().resize(*size)
        return window

    yield open_window
    for client in clients:
        client.close()


def colour_at(window, point):
    return window.grab().toImage().pixelColor(window.mapFromScene(place(point))).name()


def pixels_of(window, colour):
    """The rows and columns of the pixels that have exactly this colour."""
    image = window.grab().toImage().convertToFormat(QImage.Format.Format_RGB32)
    words = np.frombuffer(image.constBits(), np.uint32).reshape(image.height(), image.width())
    return np.nonzero(words & 0xFFFFFF == int(colour[1:], 16))


def with_task(task, cursor=(0.0, 0.0)):
    return replace(first("pursuit"), task=task, cursor=Motion(list(cursor), [0.0] * len(cursor)))


@pytest.mark.parametrize("kind", ["pursuit", "circle", "centre-out", "cued", "grid"])
def test_the_target_and_the_cursor_are_where_the_state_says(opened, kind):
    window = opened()
    state = first(kind, lambda state: state.task.phase == "move")
    window.picture.draw(state, 0)
    assert colour_at(window, state.task.target) == palette.ORANGE
    assert colour_at(window, state.cursor.pos) == palette.SKY


@pytest.mark.parametrize("size", [(900, 300), (300, 900), (500, 500)])
def test_a_corner_target_is_round_whole_and_up_to_the_right_at_any_window_shape(opened, size):
    window = opened(size=size)
    window.picture.draw(with_task(TaskView("outside", [0.8, 0.8], 0.2, 0)), 0)
    rows, columns = pixels_of(window, palette.ORANGE)
    assert np.ptp(rows) == pytest.approx(np.ptp(columns), abs=2)
    assert np.ptp(rows) > 0.15 * min(size)
    assert 0 < rows.min() < rows.max() < size[1] / 2
    assert size[0] / 2 < columns.min() < columns.max() < size[0] - 1


@pytest.mark.parametrize("target", [[0.5], [0.5, -0.5, 1.0]])
def test_one_and_three_dimensions_are_drawn(opened, target):
    window = opened()
    window.picture.draw(with_task(TaskView("outside", target, 0.1, 0), [0.0] * len(target)), 0)
    assert colour_at(window, target) == palette.ORANGE


def test_a_target_is_hollow_until_the_subject_may_go(opened):
    window = opened()
    state = first("centre-out", lambda state: state.task.phase == "delay")
    window.picture.draw(state, 0)
    assert colour_at(window, state.task.target) == palette.PANEL
    assert len(pixels_of(window, palette.ORANGE)[0])


def test_the_road_is_drawn_where_it_is_scored_and_rolls_towards_the_car(opened):
    window = opened(size=(700, 800))
    coin_rows = []
    for state in played("driving", 60):
        window.picture.draw(state, 0)
        if state.seq in (10, 50):
            coin_rows.append(pixels_of(window, palette.YELLOW)[0].max())
    assert coin_rows[1] > coin_rows[0] + 50
    state.cursor = Motion([0.9], [0.0])
    window.picture.draw(state, 0)
    (centre,), half = state.task.target, state.task.radius
    grass = colour_at(window, [centre + 1.5 * half, CAR_Y])
    tarmac = {colour_at(window, [centre + side * 0.8 * half, CAR_Y]) for side in (-1, 1)}
    assert len(tarmac) == 1
    assert grass not in tarmac
    assert pixels_of(window, palette.SKY)[1].mean() == pytest.approx(
        window.mapFromScene(place([0.9])).x(), abs=2
    )


def test_a_hit_ripples_and_fades_but_a_new_run_is_no_hit(opened):
    window = opened()
    before = first("pursuit")
    after = replace(before, task=replace(before.task, hits=1))

    def rippling(state, now_s):
        window.picture.draw(state, now_s)
        window.picture.animate(now_s)
        return bool(len(pixels_of(window, palette.YELLOW)[0]))

    seen = [rippling(*step) for step in [(before, 0), (after, 1), (after, 2), (before, 3)]]
    assert seen == [False, True, False, False]
    assert not rippling(replace(after, run="another"), 4)


def on_grid(wrong=0, dwell=None, typing=None):
    grid = GridView(6, 0, wrong, 35 if wrong else None, dwell, typing)
    return with_task(TaskView("grid", [-0.5, 0.5], 1 / 6, 0, grid=grid), (0.5, 0.5))


def test_the_grid_shows_the_dwell_and_crosses_out_a_wrong_cell_for_a_moment(opened):
    window = opened(size=(700, 800))

    def seen(state, now_s):
        window.picture.draw(state, now_s)
        window.picture.animate(now_s)
        return colour_at(window, [0.575, 0.5]), colour_at(window, [5 / 6, -5 / 6])

    assert seen(on_grid(dwell=0.1), 0) == (palette.PANEL, palette.PANEL)
    assert seen(on_grid(dwell=0.5), 1) == (palette.TEXT, palette.PANEL)
    assert seen(on_grid(wrong=1), 2) == (palette.PANEL, palette.VERMILION)
    assert seen(on_grid(wrong=1), 3) == (palette.PANEL, palette.PANEL)


def test_the_keyboard_shows_its_keys_the_prompt_and_the_errors(opened):
    window = opened(size=(700, 800))
    typing = CopyTyping("hi")
    for key in "hx":
        typing.press(key)
    window.picture.draw(on_grid(typing=typing.view()), 0)
    labels = [item for item in window.scene().items() if hasattr(item, "say") and item.isVisible()]
    centres = [(label.sceneBoundingRect().center(), label.text()) for label in labels]
    shown = "".join(text for *_, text in sorted((round(at.y()), at.x(), text) for at, text in centres))
    assert all(text in shown for text in ("xyzspace.,delete", "hi hi hi", "hx"))
    assert len(pixels_of(window, palette.VERMILION)[0])


@pytest.mark.parametrize("kind", ["grid", "pursuit"])
def test_a_click_is_cued_at_the_cursor(opened, kind):
    window = opened()
    for clicking in (True, False):
        window.picture.draw(replace(first(kind), clicking=clicking), 0)
        assert (colour_at(window, [0.0, 0.08]) == palette.GREEN) == clicking


def test_a_pause_shows_at_once_and_a_lapse_only_if_it_lasts(opened):
    scene = opened().picture
    notices = []
    for now_s, status in [(0, "ok"), (0.1, "stale"), (0.5, "stale"), (0.6, "ok"), (0.61, "paused")]:
        scene.draw(replace(first("pursuit"), status=status), now_s)
        notices.append(scene.notice)
    assert notices == [None, None, "One moment, please", None, "Paused"]


def test_the_words_follow_the_phase_and_the_labs_settings(opened):
    scene = opened().picture
    waiting = first("centre-out", lambda state: state.task.phase == "delay")
    scene.draw(waiting, 0)
    assert scene.instruction == "See your target, and wait"
    scene.draw(replace(waiting, texts={"plan": "Warten", "stale": "Einen Moment\nBitte."}), 0)
    assert scene.instruction == "Warten"
    scene.lose()
    assert scene.notice == "Einen Moment"
    scene.draw(replace(waiting, status="waiting", awaits="nothing"), 0)
    scene.lose()
    assert scene.notice == "Finished"


@pytest.mark.slow
def test_it_starts_before_the_node_and_outlasts_it(opened, qtbot):
    port = free_port()
    window = opened(port)
    assert window.picture.notice == "Getting ready"
    for _ in range(2):
        with staged(port) as stage:
            stage.state = first("pursuit")
            qtbot.waitUntil(lambda: window.picture.notice is None, timeout=PATIENCE_MS)
        qtbot.waitUntil(lambda: window.picture.notice == "One moment, please", timeout=PATIENCE_MS)


def test_the_photodiode_patch_follows_the_time_of_sending(opened, qtbot):
    with staged() as stage:
        window = opened(stage.port, photodiode=True)
        for sent, colour in [(7.5, "#ffffff"), (7.49, "#000000"), (7.99, "#ffffff"), (8.0, "#000000")]:
            stage.state = replace(first("pursuit"), t_sent=sent)
            qtbot.waitUntil(
                lambda colour=colour: window.grab().toImage().pixelColor(40, 40).name() == colour,
                timeout=PATIENCE_MS,
            )


def test_it_fills_a_chosen_monitor_and_lists_them_for_a_wrong_one(opened):
    window = opened()
    assert window.open(0).isFullScreen()
    with pytest.raises(InputError, match=r"no screen 7.*one of: 0"):
        window.open(7)


def test_the_mouse_is_a_joystick_on_lsl(opened, qtbot):
    name = f"mouse-{uuid.uuid4().hex}"
    window = opened(mouse_stream=name)
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], recover=False)
    inlet.open_stream(60)

    def arrives(pixel, tilt):
        QCursor.setPos(window.mapToGlobal(pixel))
        qtbot.waitUntil(
            lambda: any(np.allclose(row, tilt, atol=0.02) for row in inlet.pull_chunk()[0]),
            timeout=PATIENCE_MS,
        )

    arrives(window.mapFromScene(place([1.0, 0.525])), [1.0, 0.5])
    arrives(QPoint(window.width() + 50, 10), [0.0, 0.0])
    inlet.close_stream()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["display", "console"])
def test_a_window_ends_cleanly_when_told_to(command):
    port = free_port()
    with zmq.Context() as context, context.socket(zmq.XPUB) as node:
        node.bind(f"tcp://127.0.0.1:{port}")
        with subprocess.Popen([*BCI_RT, command, "--port", str(port)], stderr=subprocess.PIPE) as window:
            subscribed = node.poll(PATIENCE_MS)
            interrupt(window)
            complaint = window.communicate(timeout=60)[1]
    assert subscribed
    assert (window.returncode, b"Traceback" in complaint) == (0, False)


@pytest.mark.slow
def test_a_window_on_the_wrong_port_ends_with_the_cause():
    with staged() as stage:
        stage.state = {"something": "else"}
        assert "not a node's output" in cli("display", "--port", stage.port, status=2).stderr


def test_more_than_three_axes_are_bars(opened):
    window = opened()
    state = with_task(TaskView("outside", [0.5] * 5, 0.1, 0), [0.0, 0.0, 0.0, 0.0, -0.9])
    window.picture.draw(replace(state, axes=list("abcde")), 0.0)
    rows, columns = pixels_of(window, palette.SKY)
    assert rows.min() > 0.6 * window.height()
    assert columns.max() < pixels_of(window, palette.ORANGE)[1].min()
    window.picture.draw(with_task(TaskView("outside", None, 0.1, 0), [0.5, 0.5]), 0.0)
    assert colour_at(window, [0.5, 0.5]) == palette.SKY
