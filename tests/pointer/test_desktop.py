"""The command on a real X server, between real sockets and a real window."""

import os
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from bci_rt.errors import BciError
from bci_rt.messages.state import Motion
from bci_rt.pointer.desktop import Desktop
from tests.stage import first, running, staged
from tests.support import BCI_RT, cli, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these tests need X11")

WINDOW = """
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication, QPushButton
app = QApplication(["test", "-platform", "xcb"])
button = QPushButton("Press me")
button.setGeometry(550, 100, 100, 100)
button.pressed.connect(lambda: print("pressed", flush=True))
button.clicked.connect(lambda: print("clicked", flush=True))
button.show()
QTimer.singleShot(0, lambda: print("shown", flush=True))
app.exec()
"""
QUICK_TO_RETURN = (
    "from bci_rt.pointer import follower; follower.YIELD_S = 0.3; from bci_rt.cli.app import main; main()"
)
ON_THE_BUTTON = [0.5, 0.5]


@pytest.fixture
def no_screen(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "XDG_SESSION_TYPE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def xvfb(no_screen, monkeypatch):
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb or xdotool is absent; on Debian or Ubuntu: apt install xvfb xdotool")
    with running("Xvfb", "-displayfd", 1, "-screen", 0, "801x601x24", "-noreset") as server:
        number = next(line for line in server.stdout if line.strip().isdigit())
        monkeypatch.setenv("DISPLAY", f":{number.strip()}")
        yield server


def xdotool(*words):
    return subprocess.check_output(["xdotool", *map(str, words)], text=True)


def arrives(x, y):
    wait_for(lambda: xdotool("getmouselocation").startswith(f"x:{x} y:{y} "))


def says(process, words):
    """The next line has these words, leaving aside lapses that a busy machine causes."""
    line = next(line for line in process.stdout if "no states" not in line and "qt." not in line)
    assert words in line


def at(pos, **fields):
    return replace(first("none"), cursor=Motion(pos, [0.0, 0.0]), **fields)


@pytest.mark.slow
def test_it_clicks_a_button_and_yields_to_the_real_mouse_and_keys(xvfb):
    with (
        staged() as stage,
        running(sys.executable, "-c", WINDOW) as window,
        running(sys.executable, "-c", QUICK_TO_RETURN, "pointer", "--port", stage.port) as pointer,
    ):
        stage.state = at([-1.0, -1.0], clicks=7)
        says(pointer, "The subject has the pointer")
        arrives(0, 600)
        for act in (["key", "a"], ["mousemove", 20, 20], ["click", 4]):
            xdotool(*act)
            says(pointer, "Yielded")
            says(pointer, "The subject has the pointer")
            arrives(0, 600)

        xdotool("mousedown", 3)
        says(pointer, "Yielded")
        stage.state = at(ON_THE_BUTTON, clicks=8, status="stale")
        says(pointer, "status is 'stale'")
        stage.state = at(ON_THE_BUTTON, clicks=8)
        says(pointer, "Yielded")
        arrives(0, 600)
        xdotool("mouseup", 3)
        says(pointer, "The subject has the pointer")
        arrives(600, 150)

        assert "shown\n" in window.stdout
        stage.state = at(ON_THE_BUTTON, clicks=9)
        says(window, "pressed")
        says(window, "clicked")
        stage.state = at([1.0, 1.0], clicks=9)
        arrives(800, 0)
        pointer.terminate()
        assert (pointer.wait(), "Yielded" in pointer.stdout.read()) == (0, False)
        window.terminate()
        assert "pressed" not in window.stdout.read()


@pytest.mark.slow
def test_it_clicks_by_dwell_and_ends_cleanly_on_ctrl_c(xvfb):
    with (
        staged() as stage,
        running(sys.executable, "-c", WINDOW) as window,
        running(*BCI_RT, "pointer", "--port", stage.port, "--dwell", 0.1) as pointer,
    ):
        assert "shown\n" in window.stdout
        stage.state = at([0.0, 0.0])
        says(pointer, "The subject has the pointer")
        stage.state = at(ON_THE_BUTTON)
        says(window, "pressed")
        os.kill(pointer.pid, signal.SIGINT)
        says(window, "clicked")
        assert pointer.wait() == 0


@pytest.mark.slow
def test_it_ends_with_the_cause_when_the_screen_goes(xvfb):
    with staged() as stage, running(*BCI_RT, "pointer", "--port", stage.port) as pointer:
        stage.state = at([0.0, 0.0])
        says(pointer, "The subject has the pointer")
        xvfb.terminate()
        says(pointer, "error: The connection to the desktop has been lost")
        assert pointer.wait() == 1


def test_the_button_comes_up_after_an_error(no_screen, monkeypatch):
    class Mouse:
        position = None
        down = False

        def press(self, button):
            Mouse.down = True
            raise OSError

        def release(self, button):
            Mouse.down = False

    def listener(**callbacks):
        return SimpleNamespace(run=lambda: None, wait=lambda: None)

    fake = SimpleNamespace(Controller=Mouse, Listener=listener, Button=SimpleNamespace(left=1))
    monkeypatch.setitem(sys.modules, "pynput", SimpleNamespace(mouse=fake, keyboard=fake))
    monkeypatch.setenv("DISPLAY", "unused")
    with pytest.raises(BciError):
        Desktop().click()
    assert not Mouse.down


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({}, "DISPLAY is not set"),
        ({"DISPLAY": "nonsense"}, "does not answer"),
        ({"XDG_SESSION_TYPE": "wayland"}, "Log in to an X11"),
    ],
)
def test_a_desktop_that_cannot_work_is_refused(no_screen, variables, words):
    assert words in cli("pointer", status=2, env=os.environ | variables).stderr
