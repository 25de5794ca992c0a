import numpy as np
import pytest

from bci_rt.engine.adaptation.intention import LONG_REST_S, REACTION_S, Refit
from bci_rt.messages.state import Decoded, Motion, State, TaskView

STEP_S = 0.05


class Player:
    def __init__(self, kind="pursuit"):
        self.refit, self.kind, self.sample = Refit(7.0, 1, STEP_S), kind, 0

    def play(self, target, seconds):
        estimates = []
        for _ in range(round(seconds / STEP_S)):
            self.sample += 1
            state = State(
                sample=self.sample,
                status="ok",
                mode="brain",
                cursor=Motion([0, 0], [-1, -1]),
                decoded=Decoded(),
                task=TaskView(self.kind, target, 0.1, 0, phase="move" if target else "rest"),
                intent=Motion([0, 0], target or [0.1, 0.1]),
            )
            estimates.append(self.refit.estimate(state))
        return estimates


def test_the_intention_points_at_the_target_at_the_pace_of_the_training_data():
    intention = Player().play([0.3, 0.4], 2)[-1]
    assert intention.velocity == pytest.approx(7 * np.array([0.6, 0.8]))
    assert intention.place == [0.3, 0.4]


@pytest.mark.parametrize(("target", "skipped"), [([-0.5, 0], 0), (None, 0), ([0.5, 0], 1)])
def test_nothing_is_known_just_after_a_change_or_a_break(target, skipped):
    player = Player()
    player.play([0.5, 0], 1)
    player.sample += skipped
    estimates = player.play(target, 1)
    assert estimates.count(None) == pytest.approx(REACTION_S / STEP_S, abs=1)
    assert estimates[0] is None and estimates[-1] is not None


def test_a_gliding_target_is_no_change():
    player = Player()
    player.play([0.5, 0], 1)
    assert None not in player.play([0.55, 0], 1)


def test_a_rest_means_keeping_still_and_a_long_one_is_idle():
    player = Player()
    player.play([0.5, 0], 1)
    assert player.play(None, 1)[-1] == ([0, 0], None) and not player.refit.idle
    player.play(None, LONG_REST_S)
    assert player.refit.idle


def test_a_game_that_has_sent_no_target_is_not_taken_for_rest():
    player = Player("outside")
    assert not any(player.play(None, 10)) and player.refit.blind and not player.refit.idle
    assert player.play([0.5, 0], 1)[-1] and player.play(None, 1)[-1]
