"""When the pointer moves and clicks, on a made-up desktop and clock."""

from math import inf

import pytest
import screeninfo
from msgspec.structs import replace

from bci_rt.errors import InputError
from bci_rt.messages.state import Motion
from bci_rt.pointer.follower import PointerDriver
from bci_rt.pointer.monitors import ScreenArea, find_monitors, pixel_at
from tests.stage import first

STATE = first("none")
STEP_S = 0.1


class Desk:
    """Stands in for the desktop, and feeds states to a follower of its own."""

    def __init__(self, dwell_s=None):
        self.pixel = None
        self.clicked = []
        self.said = []
        self.idle = inf
        self.now_s = 0.0
        self.follower = PointerDriver(self, [ScreenArea(0, 0, 200, 100)], dwell_s, self.said.append)

    def idle_s(self):
        return self.idle

    def move(self, pixel):
        self.pixel = pixel

    def click(self):
        self.clicked.append(self.pixel)

    def gets(self, x=0.0, steps=1, **fields):
        for _ in range(steps):
            self.now_s += STEP_S
            self.follower.take(replace(STATE, cursor=Motion([x, 0.0], [0.0, 0.0]), **fields), self.now_s)


def test_only_a_rise_in_the_count_clicks_and_at_most_twice():
    desk = Desk()
    desk.gets(clicks=40, steps=3)
    desk.gets(0.5, clicks=41, steps=3)
    desk.gets(-1.0, clicks=50)
    desk.gets(clicks=0, steps=100)
    assert desk.clicked == [(150, 50), (0, 50), (0, 50)]


@pytest.mark.parametrize(
    ("fields", "idle_s", "words"),
    [
        ({"status": "fault"}, inf, "status is 'fault'"),
        ({"status": "paused"}, inf, "status is 'paused'"),
        ({"mode": "watch"}, inf, "watch mode"),
        ({}, 2.9, "left alone for 3 s"),
    ],
)
def test_a_hold_stops_it_and_its_clicks_never_come(fields, idle_s, words):
    desk = Desk(dwell_s=0.5)
    desk.gets(-1.0)
    desk.gets(0.0)
    desk.idle = idle_s
    desk.gets(1.0, clicks=1, steps=10, **fields)
    assert desk.pixel == (100, 50)
    desk.idle = 3.0
    desk.gets(1.0, clicks=2, steps=10)
    assert (desk.pixel, desk.clicked) == ((200, 50), [])
    assert [words in line for line in desk.said] == [False, True, False]


def test_no_old_click_follows_a_restart_a_silence_or_a_stalled_network():
    desk = Desk()
    desk.gets()
    desk.gets(run="another", clicks=1)
    desk.gets(run="another", clicks=2, t_sent=5.0)
    desk.now_s += 1
    desk.follower.take(None, desk.now_s)
    assert "no states" in desk.said[-1]
    desk.gets(run="another", clicks=3, t_sent=5.0)
    assert desk.clicked == []


def test_dwell_clicks_once_after_each_move_and_not_on_top_of_a_decoded_click():
    desk = Desk(dwell_s=0.45)
    desk.gets(steps=20)
    for x in (0.1, 0.2, 0.3, 0.4):
        desk.gets(x, steps=4)
    assert desk.clicked == []
    desk.gets(0.42, steps=20)
    desk.gets(0.8)
    desk.gets(0.8, clicks=1, steps=20)
    assert desk.clicked == [(142, 50), (180, 50)]


def test_a_cursor_that_wanders_on_a_button_clicks_it_once_and_the_click_is_told():
    desk = Desk(dwell_s=0.45)
    desk.gets()
    for x in (0.5, 0.58, 0.45, 0.6, 0.5):
        desk.gets(x, steps=20)
    assert desk.clicked == [(150, 50)]
    assert desk.said[-1] == "Dwell click at 150, 50."


def test_every_corner_of_unequal_monitors_is_in_reach(monkeypatch):
    side = screeninfo.Monitor(-1280, 200, 1280, 720, is_primary=False)
    main = screeninfo.Monitor(0, 0, 1920, 1080, is_primary=True)
    monkeypatch.setattr(screeninfo, "get_monitors", lambda: [side, main])
    corners = [[-1, 1], [-1, -1], [1, 1], [1, -1]]
    both = [pixel_at(corner, find_monitors(None)) for corner in corners]
    assert both == [(-1280, 200), (-1280, 919), (1919, 0), (1919, 1079)]
    assert pixel_at([-1.0], find_monitors(0)) == pixel_at([-1.0, 0.0, 1.0], find_monitors(0)) == (0, 540)
    with pytest.raises(InputError, match=r"no screen 2.*0 \(1920×1080\), 1 \(1280×720\)"):
        find_monitors(2)
