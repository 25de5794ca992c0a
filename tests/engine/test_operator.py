"""Starting, redoing and handing over, with the test in the operator's and the trainer's places."""

import pytest

from bci_rt.config.texts import TextSettings
from bci_rt.engine.engine import Engine
from bci_rt.messages import commands
from bci_rt.messages.inputs import Hold, Install, TrainingFailed, Unrecorded, WindowsUp
from bci_rt.messages.texts import ENGLISH, text_key
from bci_rt.sim.rig import Rig
from bci_rt.wire.typed import read_typed
from tests.sessions import small, small_model

PROTOCOL = ("watch", 2), ("rest", 0.5), ("brain", 2)


class Desk:
    def __init__(self, *blocks, hold=None, model=None, **settings):
        config = small(*blocks, **settings)
        self.rig = Rig(config, 0)
        self.engine = Engine(config, self.rig.layout, model, 0, hold)
        self.states, self.events = [], []

    def run(self, seconds):
        for _ in range(round(seconds / 0.02)):
            self.states += self.engine.push(self.rig.advance(self.engine.due())[0])
            self.rig.see(self.states[-1])
        return self.states[-1]

    def ctl(self, line):
        name, *words = line.split()
        return self.engine.apply(read_typed(name, words))

    def fitted(self, name="new"):
        self.engine.apply(Install(name), self.engine.prepare(small_model()))

    def of(self, *kinds):
        self.events += self.engine.take_events()
        return [event for event in self.events if event.kind in kinds]

    def __getitem__(self, key):
        return self.engine.describe()[key]

    @property
    def blocks(self):
        return [f"{block.mode} {block.progress}" for block in self["blocks"]]


@pytest.mark.parametrize("word", ["start", "next", "resume"])
def test_nothing_begins_before_the_windows_and_the_operator(word):
    desk = Desk(*PROTOCOL, hold=Hold(operator=True, windows=True))
    assert desk.run(0.1).awaits == "windows"
    desk.engine.apply(WindowsUp())
    assert (desk.run(3).awaits, desk.of("block_start")) == ("start", [])
    assert {(state.status, state.block.calibrating) for state in desk.states} == {("waiting", False)}
    assert desk.ctl(word).message == "Block 1 of 3: watch."
    assert desk.run(0.1).block.calibrating
    assert not desk.ctl("start").ok


def test_an_early_start_waits_for_the_windows_and_one_that_fails_asks_again():
    desk = Desk(*PROTOCOL, hold=Hold(operator=True, windows=True))
    assert "once the windows are open" in desk.ctl("start").message
    assert desk.run(0.1).awaits == "windows"
    desk.engine.apply(WindowsUp("No screen."))
    assert "could not open" in desk.run(0.1).detail
    assert desk.ctl("start").ok and desk.of("block_start")


def test_with_wait_a_model_goes_in_only_once_accepted():
    desk = Desk(*PROTOCOL, hold=Hold(operator=True))
    desk.ctl("start")
    assert desk.run(5).awaits == "fit"
    assert "still being fitted" in desk.ctl("accept").message
    desk.fitted("first")
    assert (desk.run(1).awaits, desk["offer"], desk["model"]) == ("accept", "first", None)
    assert not desk.ctl("next").ok and not desk.ctl("start").ok
    assert desk.ctl("reject").ok
    assert desk.run(1).awaits == "start"
    desk.ctl("start")
    desk.run(3)
    desk.engine.apply(TrainingFailed("Chance."))
    assert desk.run(1).awaits == "start"
    desk.ctl("train")
    desk.fitted("second")
    assert desk.ctl("accept").ok
    assert (desk.run(1).mode, desk["model_name"]) == ("brain", "second")
    assert desk.blocks == ["watch done", "rest done"] * 2 + ["brain running"]


def test_no_model_goes_in_during_a_scored_block_unasked():
    desk = Desk(("brain", 0.1), ("watch", 1), ("brain", 2), ("brain", None), model=small_model())
    assert desk.run(3).awaits == "fit"
    assert desk.ctl("start").message == "Block 3 of 4: brain."
    desk.fitted("late")
    assert (desk.run(1).status, desk["model_name"], desk["offer"]) == ("ok", "model-001.npz", "late")
    desk.run(1.5)
    assert desk.of("model")[-1].sample == desk.of("block_end")[2].sample == desk.of("block_start")[3].sample
    desk.ctl("train")
    desk.fitted("asked for")
    assert desk["model_name"] == "asked for"


def test_a_loaded_model_is_not_displaced_by_one_that_was_waiting():
    desk = Desk(("brain", 0.1), ("watch", 1), ("brain", 1), ("brain", None), model=small_model())
    desk.run(3)
    desk.ctl("start")
    desk.fitted("late")
    desk.engine.apply(Install("loaded", "load"), desk.engine.prepare(small_model()))
    assert (desk.run(2).block.index, desk["model_name"]) == (3, "loaded")


def test_a_redo_stops_the_fit_and_the_next_has_only_the_new_try():
    desk = Desk(*PROTOCOL)
    desk.run(5)
    assert desk.ctl("redo").message == "Block 1 (watch) is discarded. Block 3 of 4: watch."
    assert [event.kind for event in desk.of("train", "fit_cancelled")] == ["train", "fit_cancelled"]
    desk.run(3)
    assert "2 s of calibration" in desk.of("train")[1].text
    assert "discarded already" in desk.ctl("discard 1").message
    assert [block["discarded"] for block in desk.engine.summary()["blocks"]] == [True, False, False]


def test_discarding_refits_what_is_left_and_says_which_models_learnt_from_it():
    desk = Desk(("watch", 1), ("watch", 1), ("rest", None), hold=Hold(operator=True))
    desk.ctl("start")
    desk.run(4)
    desk.fitted("first")
    desk.ctl("accept")
    desk.fitted("second")
    answer = desk.ctl("discard 2").message
    assert "second was trained on it, and will not be used" in answer and "first was trained on it" in answer
    assert desk["offer"] is None and "1 s of calibration" in desk.of("train")[-1].text


def test_a_discarded_brain_block_holds_the_session_and_scores_nothing():
    desk = Desk(("brain", 30), model=small_model())
    assert desk.run(8).block.hits
    desk.ctl("discard")
    assert "ends the session" in desk.run(1).detail
    assert desk.engine.summary()["brain_hits"] == 0
    desk.ctl("repeat")
    assert desk.blocks == ["brain discarded", "brain running"]


def test_blocks_are_extended_added_and_repeated_and_calibration_comes_at_any_time():
    desk = Desk(*PROTOCOL, model=small_model())
    assert "needs no extending" in desk.ctl("extend").message
    desk.ctl("add REST 1")
    assert desk.ctl("calibrate 1").message == "Block 2 of 4: watch."
    assert desk.ctl("extend 2").ok
    desk.run(5)
    assert desk.of("block_end")[1].data["seconds"] == 3
    desk.fitted()
    desk.ctl("repeat 2")
    desk.run(0.5)
    desk.ctl("calibrate afresh")
    assert desk.blocks[1:] == [
        *("watch discarded", "brain done", "watch discarded"),
        *("watch running", "brain due", "rest due"),
    ]
    assert len(desk.of("train")) == 1


@pytest.mark.parametrize("waiting", [False, True])
@pytest.mark.parametrize(("line", "seconds"), [("calibrate", 1), ("calibrate afresh", 2)])
def test_a_new_model_gets_the_whole_calibration_on_a_day_with_a_top_up(line, seconds, waiting):
    desk = Desk(*PROTOCOL, hold=Hold(operator=waiting), model=small_model(), adapt__top_up_s=1)
    desk.run(0.5)
    desk.ctl(line)
    assert desk["block"]["seconds"] == seconds
    assert desk.blocks[-3:] == ["watch running", "rest due", "brain due"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [("discard 2", "has not run"), ("accept", "No new model"), ("calibrate", "keeps no samples")],
)
def test_a_refusal_changes_nothing(line, cause):
    desk = Desk(*PROTOCOL)
    desk.engine.apply(Unrecorded())
    before = desk.blocks
    assert cause in desk.ctl(line).message
    assert (desk.blocks, desk.of("operator")) == (before, [])


def test_a_careful_next_never_ends_the_session_and_a_stop_tells_of_the_fit():
    desk = Desk(("watch", None), ("rest", None))
    desk.run(3)
    careful = commands.NextBlock(may_end=False)
    assert desk.engine.apply(careful).ok
    assert desk.engine.apply(careful).message == commands.WOULD_END
    assert "gives no model" in desk.ctl("stop").message
    assert desk.engine.summary()["unfitted_s"] == desk.of("block_end")[0].data["seconds"] > 0


def test_what_the_operator_does_is_logged_and_channels_go_by_their_labels():
    desk = Desk(*PROTOCOL)
    for line in ("pause", "gain 2", "exclude e4", "exclude 4", "status"):
        desk.ctl(line)
    assert [event.text for event in desk.of("operator")] == [
        "Paused.",
        "The gain is 2.",
        "Channel E4 is excluded.",
        "Channel E5 (position 4, counted from 0) is excluded.",
    ]


def test_each_block_has_its_own_score_which_a_rest_leaves_standing():
    desk = Desk(("watch", 5), ("rest", 1), ("watch", 4))
    last = desk.run(12)
    first, _, second = (event.data["hits"] for event in desk.of("block_end"))
    assert first and second and last.task.score == first + second
    assert {state.block.score for state in desk.states if state.block.index == 1} == {first}
    assert (last.block.score, last.block.hits) == (second, second)


def test_the_subject_is_told_to_steer_only_while_the_cursor_is_free():
    texts = {"plan": "Warten", "score": "Punkte", "classes": {"0": "rechts"}}
    desk = Desk(("watch", 6), task__kind="centre-out", texts=texts)
    desk.run(7)
    told = {(state.task.phase, text_key(state)) for state in desk.states if state.status == "ok"}
    assert told == {
        *(("hold", "hold"), ("cue", "plan"), ("delay", "plan")),
        *(("move", "watch"), ("feedback", "feedback")),
    }
    for state in desk.states:
        due = {"plan": "Warten"} if text_key(state) == "plan" else {}
        assert state.texts == {"score": "Punkte", "class 0": "rechts", **due}
    assert set(TextSettings.model_fields) == {*ENGLISH, "classes"}
