"""The cursor's laws of motion."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_rt.config.session import CursorSettings
from bci_rt.engine.cursor import Cursor, Gate, follow


@given(st.lists(st.lists(st.floats(), min_size=2, max_size=2), max_size=50), st.booleans())
def test_no_decoder_output_makes_the_cursor_jump_or_leave(rows, are_positions):
    cursor = Cursor(CursorSettings(), 2)
    for row in rows:
        if are_positions:
            plan = cursor.position_plan(range(2), 1.0, 0.0, 0.01)
        else:
            plan = cursor.velocity_plan(range(2), 1.0, 0.0, 0.01, 1.0)
        motion = follow(plan, row, 0.01, 4.0)
        for before, after, speed in zip(cursor.pos, motion.pos, motion.vel, strict=True):
            assert abs(after) <= 1
            assert abs(speed) <= 4 + 1e-9
            assert after - before == pytest.approx(speed * 0.01, abs=1e-12)
        cursor.pos = motion.pos


def test_assistance_and_gain_mix_linearly():
    cursor = Cursor(CursorSettings(gain=2), 2)
    cursor.guide = [1.0, 0.0]
    plan = cursor.velocity_plan(range(1, 3), 0.75, 0.25, 0.01, 1.0)
    assert follow(plan, [9.0, 0.0, 1.0], 0.01, 4.0).vel == pytest.approx([0.25, 1.5])


def test_a_decoded_position_draws_the_cursor_to_it():
    cursor = Cursor(CursorSettings(gain=0.5), 2)
    for _ in range(100):
        cursor.pos = follow(cursor.position_plan(range(1), 1.0, 0.0, 0.01), [1.2], 0.01, 4.0).pos
    assert cursor.pos == pytest.approx([0.6, 0.0], abs=1e-6)


def test_the_gate_opens_smoothly_and_does_not_chatter():
    gate = Gate(0.5)

    def openings(speed):
        return [gate.observe(speed, 0.01) or gate.opening for _ in range(100)]

    assert max(openings(0.45)) == 0
    rising = openings(1.0)
    assert rising == sorted(rising)
    assert rising[-1] == 1
    assert len(set(rising)) > 5
    assert min(openings(0.45)) == 1
    assert openings(0.1)[-1] == 0
    gate.threshold = 0
    assert gate.opening == 1
