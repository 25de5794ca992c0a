import sys

import pytest

from bci_rt.display.screen import screen_problem
from tests.support import cli

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can lack a screen in these ways")


@pytest.fixture
def no_screen(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)


def test_a_working_platform_is_no_problem():
    assert screen_problem() is None


@pytest.mark.slow
@pytest.mark.parametrize("command", ["display", "console"])
def test_a_window_without_a_screen_says_so(no_screen, command):
    assert "no screen" in cli(command, status=1).stderr


def test_a_platform_that_would_abort_qt_is_named(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "papyrus")
    assert '"papyrus"' in screen_problem()


def test_a_missing_system_library_is_named(monkeypatch, tmp_path):
    (tmp_path / "PySide6.py").write_text(
        "raise ImportError('libEGL.so.1: cannot open shared object file: No such file or directory')"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    problem = screen_problem()
    assert "libEGL.so.1" in problem
    assert "apt install" in problem
