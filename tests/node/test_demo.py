"""The demo as a newcomer meets it, and the terminal's view."""

import sys
from contextlib import ExitStack

import pytest

from bci_rt.messages.state import Decoded, Motion, State, TaskView
from bci_rt.node.terminal import arena
from tests.node.live import gone, lab
from tests.support import cli, wait_for

LINUX = sys.platform == "linux"


@pytest.fixture(scope="module")
def demos():
    """The demo as shipped with no screen, and beside it a small one with windows."""
    no_screen = ["env", "-u", "DISPLAY", "-u", "WAYLAND_DISPLAY", "-u", "QT_QPA_PLATFORM"]
    with ExitStack() as stack:
        plain, windowed = (stack.enter_context(lab()) for _ in range(2))
        plain.settings = {"publish.port": plain.port}
        # Other systems always have a screen.
        plain.node = plain.start("demo", prefix=no_screen) if LINUX else plain.start("demo", "--headless")
        windowed.node = windowed.start("demo", "--set", "blocks.0.seconds=30")
        yield plain, windowed


def test_a_killed_demo_takes_its_simulator_and_windows_with_it(demos):
    _, rig = demos
    rig.next_state()
    children = rig.node.children()
    if "shown here instead" in rig.node.errors:
        pytest.skip("Qt cannot open windows here")
    assert all(rig.node.children(word) for word in (" sim ", " display ", " console "))
    rig.node.process.kill()
    assert wait_for(lambda: gone(children))


def test_with_no_screen_it_says_so_scores_in_the_terminal_and_leaves_no_process(demos):
    rig, _ = demos
    scored = rig.next_state(lambda state: state.task.hits >= 4)
    assert scored.task.hits / scored.block.elapsed_s > 8 / 60  # twice what chance gives
    children = rig.node.children()
    summary = rig.node.stop()
    assert summary["hits"] >= 4 and summary["recording"] is None
    assert ("There is no screen" in rig.node.errors) == LINUX and "| ok | 1/1 brain" in rig.node.errors
    assert children and gone(children)


@pytest.mark.slow
def test_settings_without_a_task_cannot_be_demonstrated():
    assert "no task" in cli("demo", "binned", "--headless", status=2).stderr


def test_the_arena_has_y_up():
    task, cursor = TaskView("pursuit", [1.0, 1.0], 0.1, 0), Motion([-1.0, -1.0], [0.0, 0.0])
    lines = arena(State(sample=0, status="ok", mode="brain", cursor=cursor, decoded=Decoded(), task=task))
    assert lines[1].endswith("O|") and lines[-2].startswith("|@")
