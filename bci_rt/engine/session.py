"""A session between two steps: who steers, what the subject sees, and what the last step changed."""

from math import dist, hypot
from random import Random

from msgspec.structs import replace

from bci_rt.decoders.base import ClassDecoder, Decoder
from bci_rt.dsp.steering import CLICKS
from bci_rt.dsp.supervisor import Supervisor
from bci_rt.engine.clicks import Clicks
from bci_rt.engine.cursor import Cursor, MotionPlan
from bci_rt.engine.decoding import ActiveModel, Decoding, decision_s
from bci_rt.engine.event_log import EventLog
from bci_rt.engine.faults import Faults
from bci_rt.engine.handover import Handover
from bci_rt.engine.model_report import announce, mismatches
from bci_rt.engine.protocol import blocks_of, calibration_of, dropped_blocks
from bci_rt.engine.schedule import Schedule
from bci_rt.engine.texts import texts_by_key
from bci_rt.messages.inputs import Hold
from bci_rt.messages.state import Decoded, Motion, Point, State, Status, TaskView
from bci_rt.messages.texts import text_key
from bci_rt.model.model import Model
from bci_rt.recording import activity_of
from bci_rt.settings import Config
from bci_rt.tasks.base import LEAD_S, Setup
from bci_rt.tasks.grid import cell_centre
from bci_rt.tasks.outside import OutsideGame
from bci_rt.tasks.supervised import SupervisedGame, start_game

_NOTHING = Decoded()
_THERE = 1e-9
"""A cursor as near as this to a place has reached it."""
_HICCUP_S = 0.5
"""A backlog loses no sample, so a trial outlasts one as short as this."""
_NO_HAND = "There is no hand stream. This block goes on when the controller is back."


class SessionState:
    """Plans each state before its samples arrive, and scores it after it has been sent."""

    def __init__(self, config: Config, first: ActiveModel, seed: int, hold: Hold) -> None:
        has_model = first.model is not None
        self.log = EventLog()
        self.decoding = Decoding(first, first.pipeline.layout.columns_of(config.signal.exclude), self.log)
        self.cursor = Cursor(config.cursor, config.task.axes or 2)
        self.clicks = Clicks(config.click)
        self._config = config
        self._setup = _setup(config.decoder, None, Random(seed), False)
        self.game = start_game(config.task, self._setup)
        self._game_supervisor = self.game.supervisor if isinstance(self.game, SupervisedGame) else None
        self._axes = list(config.task.axis_names) or None
        self.schedule = Schedule(
            blocks_of(config, has_model),
            self.log,
            on_start=self._begin_block,
            swapping=lambda: self.decoding.incoming is not None,
        )
        self.schedule.windows_opening = hold.windows
        if hold.operator:
            self.schedule.hold("Check the signal.")
        self.handover = Handover(self.schedule, self.decoding, self.log, hold.operator)
        self.calibration_block = calibration_of(config, has_model)
        self.full_calibration_block = calibration_of(config, has_model=False)
        """For a new model, which needs more than a top-up gives."""
        self.has_task = config.task.kind != "none"
        self.recorded = True
        self.paused = False
        self.backlog: str | None = None
        """Why the samples are not fresh, while they are not."""
        self.tilt: Point | None = None
        """The controller's axes, from −1 to 1. None while there is no controller."""
        self.hand_problem: str | None = None
        self.adapting = config.adapt.enabled
        self.steps = 0
        self._hand_sets_position = config.hand.sets == "position"
        self._choice: str | None = None
        """The class towards which a class decoder moves the cursor."""
        self._texts = texts_by_key(config.texts)
        self._score_before = self._hits_before = 0
        """The game's, when the newest block that is no rest began."""
        self._held_s = 0.0
        self._rested_s = 0.0
        self.faults = Faults(self.decoding, self.log)
        self._take_on()
        if has_model and (dropped := dropped_blocks(config)):
            self.log.add("protocol", dropped)
        self.schedule.proceed()
        self.look()

    def _begin_block(self) -> None:
        self._set_up()
        self.game.begin(self.cursor.pos)
        if self.schedule.block.mode != "rest":
            view = self.game.view()
            self._hits_before = view.hits
            own_score = isinstance(self.game, OutsideGame) and self.game.keeps_score
            self._score_before = 0 if own_score else view.score

    def look(self) -> None:
        """Take in the game's scene, after anything that may have changed it."""
        view = self.game.view()
        playing = self.schedule.running and self.schedule.block.mode != "rest"
        self._view: TaskView = view if playing else replace(view, target=None, phase="rest", label=None)

    def halted(self, sample: int, status: Status, detail: str | None) -> State:
        """A state with the cursor at rest, which is no training data."""
        schedule = self.schedule
        block = schedule.view()
        block.score = self._view.score - self._score_before
        block.hits = self._view.hits - self._hits_before
        state = State(
            sample=sample,
            status=status,
            mode=schedule.block.mode if schedule.running else "rest",
            cursor=self.cursor.at_rest(),
            decoded=_NOTHING,
            task=self._view,
            block=block,
            detail=detail,
            axes=self._axes,
            clicks=self.clicks.count,
            awaits=None if schedule.running else schedule.awaits,
        )
        if self._texts:
            state.texts = self._texts[text_key(state)]
        return state

    def plugins(self) -> list[Supervisor]:
        """Those that are in use."""
        plugins = list(self.decoding.current.pipeline.plugins)
        if self._game_supervisor:
            plugins.append(self._game_supervisor)
        return plugins

    def resume(self) -> None:
        self.paused = False
        for plugin in self.plugins():
            plugin.suspended = False
            plugin.failure = None

    def hindrance(self) -> tuple[Status, str] | None:
        """What holds the cursor, whatever the next samples are."""
        if self.backlog is not None:
            return "stale", self.backlog
        if self.paused:
            return "paused", "Paused by the operator."
        if not self.schedule.running:
            return "waiting", self.schedule.waiting_for()
        if self._game_supervisor and (failure := self._game_supervisor.failure):
            return "fault", failure
        if self.tilt is None and self.schedule.block.mode == "hand":
            return "paused", self.hand_problem or _NO_HAND
        return None

    def activity(self, planned: State) -> int:
        """What the subject is doing, as far as the baselines need to know."""
        return activity_of(planned.status, planned.mode, self._rested_s)

    def plan(self) -> tuple[State, MotionPlan | None]:
        """The next step's state, and the plan that moves its cursor if that hangs on the decoder's output.

        This changes nothing, so it can be done again whenever an input arrives.
        """
        pipeline = self.decoding.current.pipeline
        sample = pipeline.sample + pipeline.due
        if hindrance := self.hindrance():
            return self.halted(sample, *hindrance), None
        state = self.halted(sample, "ok", None)
        if self.clicks.teaches(state.mode):
            self.clicks.plan(state)
        plan = self._steer(state, pipeline.step_s)
        if state.block and state.intent:
            state.block.calibrating = self.schedule.block.calibrates
        return state, plan

    def _steer(self, state: State, step_s: float) -> MotionPlan | None:
        cursor = self.cursor
        anchor = self.game.anchor
        cued = state.clicking and self.clicks.cued
        if state.mode == "rest" or cued or (anchor and dist(anchor, cursor.pos) < _THERE):
            state.intent = state.cursor
        elif anchor:
            state.cursor = cursor.moving(cursor.towards(anchor, step_s, step_s), step_s)
        elif state.mode in ("hand", "watch"):
            velocity = cursor.guide
            if state.mode == "hand" and self.tilt:
                velocity = cursor.hand_velocity(self.tilt, self._hand_sets_position, step_s)
            state.cursor = cursor.moving(velocity, step_s)
            # A wall stops the cursor, but not the hand.
            state.intent = Motion(state.cursor.pos, velocity)
        else:
            if state.task.kind != "none":
                state.intent = Motion(cursor.pos, cursor.guide)
            state.assist = self.schedule.assist
            return self._brain_plan(step_s)
        return None

    def _brain_plan(self, step_s: float) -> MotionPlan:
        active = self.decoding.current
        cursor = self.cursor
        assist = self.schedule.assist
        if active.classes:
            velocity = cursor.still
            if self._choice is not None:
                place = (self._view.choices or {}).get(self._choice) or active.places.get(self._choice, [])
                velocity = cursor.towards(fit_axes(place, len(cursor.pos)), LEAD_S, step_s)
            return cursor.fixed_plan(cursor.blend(velocity, assist))
        own = (1 - assist) * (cursor.gate.opening if active.gives_speed else 1.0)
        if not active.steer or (active.pos and cursor.settings.follows == "position"):
            return cursor.position_plan(active.pos, own, assist, step_s)
        reach = active.model.steering.reach if active.model and active.model.steering else 1.0
        return cursor.velocity_plan(active.steer, own, assist, step_s, reach)

    def settle(self, state: State) -> None:
        """Let a step that has been sent take effect."""
        self.steps += 1
        self.log.sample = state.sample
        step_s = self.decoding.current.pipeline.step_s
        self._held_s = 0.0 if state.status == "ok" else self._held_s + step_s
        if self.clicks.settle(state, step_s):
            self.game.click(state.cursor.pos)
            if not state.task.grid:  # which says what cell it was
                self.select(state.cursor.pos)
        if state.status == "ok":
            self._play(state, step_s)
        elif state.status != "stale" or self._held_s > _HICCUP_S:
            self.interrupt()
        self._rested_s = self._rested_s + step_s if state.task.phase == "rest" else 0.0
        self.faults.add_step(state, step_s)
        self.decoding.report_signal()
        self.decoding.report_channels()
        self.swap()
        self.look()

    def _play(self, state: State, step_s: float) -> None:
        cursor = self.cursor
        game = self.game
        schedule = self.schedule
        cursor.pos = state.cursor.pos
        if self.adapting and (adapter := self.decoding.current.adapter):
            adapter.learn(state, game.cued_s)
        if self.decoding.current.pipeline.at_work and not schedule.calibrating:
            self.decoding.check_staleness(self.adapting)
        calibrating = bool(state.block and state.block.calibrating)
        if state.mode != "rest":
            schedule.runs[-1].tally.add_step(state, step_s)
            game.advance(cursor.pos, step_s)
            self.report_outcomes()
        cursor.steer_guide(game.aim(state.task) if state.mode != "rest" else None, step_s)
        self._listen(state.decoded, step_s)
        schedule.tick(step_s, calibrating, may_end=state.mode == "rest" or not game.busy)

    def _listen(self, decoded: Decoded, step_s: float) -> None:
        """Follow the decoder's class, or let its speed work the gate."""
        active = self.decoding.current
        cued_s = self.game.cued_s
        if active.decision_s is None:
            speed = hypot(*decoded.vel or ()) if decoded.speed is None else decoded.speed
            if active.model and active.model.typical_speed:
                self.cursor.gate.observe(speed / active.model.typical_speed, step_s)
        elif self.cursor.settings.decision == "move" or self._view.choices is None:
            self._choice = decoded.label
        elif cued_s is None or cued_s < active.decision_s:
            self._choice = None
        elif self._choice is None:
            self._choice = decoded.label

    def report_outcomes(self) -> None:
        for outcome in self.game.outcomes:
            if run := self.schedule.current:
                run.tally.add_outcome(outcome)
            self.log.add(outcome.kind, outcome.text, outcome.data)
            if self._view.grid and isinstance(cell := outcome.data.get("cell"), int):
                self.select(cell_centre(cell, self._view.grid.size))
        self.game.outcomes.clear()

    def select(self, place: Point) -> None:
        """The subject has selected something here, which adaptation may learn from."""
        if adapter := self.decoding.current.adapter:
            adapter.selected(place)

    def interrupt(self) -> None:
        """Drop what cannot outlast a break: the running trial, and the computer's momentum."""
        if adapter := self.decoding.current.adapter:
            adapter.interrupt()
        self.game.interrupt()
        self.report_outcomes()
        self.cursor.guide = self.cursor.still

    def swap(self) -> None:
        """Put in the model that is waiting, if this is the boundary of a step."""
        self.handover.attend()
        if self.decoding.swap():
            self._take_on()
            self.schedule.proceed()

    def smooth(self, seconds: float | None) -> None:
        """Set the cursor's smoothing. None leaves it to each model."""
        self.cursor.smoothing_s = seconds
        self.decoding.current.pipeline.control.smooth(self.smoothing_s)

    @property
    def smoothing_s(self) -> float:
        model = self.decoding.current.model
        tuned_s = model.steering.smoothing_s if model and model.steering else 0.0
        return tuned_s if self.cursor.smoothing_s is None else self.cursor.smoothing_s

    def _set_up(self) -> None:
        """Tell the game if the classes, their timing or the way of selecting have changed."""
        active = self.decoding.current
        block = self.schedule.block
        clicks = bool(active.clicks) if block.needs_model else self.clicks.teaches(block.mode)
        decoder = active.model.recipe.decoder if active.model else self._config.decoder
        setup = _setup(decoder, active.model, self._setup.random, clicks)
        if setup != self._setup:
            self._setup = setup
            self.interrupt()
            self.game.set_up(setup)

    def _take_on(self) -> None:
        """Fit the session to the model that has just come into use: the first, a fitted or a loaded one."""
        active = self.decoding.current
        task = self._config.task
        if (model := active.model) is None:
            return
        self.schedule.has_model = True
        announce(active, self.log)
        self._choice = None
        if task.axes is None:
            self.cursor.resize(model.dims or 2)
            self.tilt = self.tilt and fit_axes(self.tilt, model.dims or 2)
        model_axes = model.axes if model.dims == len(self.cursor.pos) else ()
        self._axes = list(task.axis_names or model_axes) or None
        self.clicks.decoded = int(active.pipeline.control.clicks[CLICKS])
        self.smooth(self.cursor.smoothing_s)
        self._set_up()
        for text in mismatches(active, self._config, self.cursor):
            self.log.add("mismatch", text, level="warning")


def fit_axes(point: Point, axes: int) -> Point:
    """`point`, cut or padded with zeros to the workspace's dimensions."""
    return (point + [0.0] * axes)[:axes]


def _setup(decoder: Decoder, model: Model | None, random: Random, clicks: bool) -> Setup:
    if not isinstance(decoder, ClassDecoder):
        return Setup(random, clicks=clicks)
    return Setup(random, model.classes if model else decoder.classes, decision_s(decoder))
