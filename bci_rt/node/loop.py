"""The live loop: pull a step's samples, push them through the engine, send the state; then all the rest."""

import math
import threading
import time
from pathlib import Path
from typing import Any

import msgspec

from bci_rt.arrays import Array
from bci_rt.engine.engine import Engine
from bci_rt.errors import shorten
from bci_rt.lsl.clock import now
from bci_rt.lsl.inlet import GONE, Source, spin
from bci_rt.messages.commands import Acknowledge, Command, GetStatus, Inspect, LoadModel, Reply, Stop
from bci_rt.messages.events import Event
from bci_rt.messages.inputs import Entry, Unrecorded, model_name
from bci_rt.messages.monitor import Health
from bci_rt.messages.state import State
from bci_rt.messages.verdict import Verdict
from bci_rt.node.aux_inputs import AuxInputs
from bci_rt.node.model_loader import ModelLoader
from bci_rt.node.monitor import Monitor, Places, unit_of
from bci_rt.node.neural_input import ANOTHER_CLOCK_S
from bci_rt.node.operator import Attendance, Operator
from bci_rt.node.publisher import Publisher
from bci_rt.node.recorder_protocol import Entered, Installed
from bci_rt.node.signals import neural_input
from bci_rt.node.stream_finder import (
    ClockOffset,
    FoundHand,
    FoundMarkers,
    FoundSignal,
    FoundSignals,
    Refused,
    StreamFinder,
    StreamNews,
)
from bci_rt.node.timing import StepTimes
from bci_rt.node.watchdog import Watchdog
from bci_rt.runner import Record, Runner
from bci_rt.settings import Config
from bci_rt.training.verdict import judge
from bci_rt.wire.server import Answer

WAIT_S = 0.017
"""The longest that the loop sleeps. It is no multiple of a usual step, so that waking seldom delays one."""
IDLE_EVERY_S = 0.05
_HOUSEKEEPING_EVERY_S = 0.004
_YIELD_S = 0.0005
_ANSWERS_TO_A_FAILED_FIT = ("start", "discard", "repeat", "redo", "calibrate")
_ENGINE_FACTS = (
    "model",
    "training",
    "adapting",
    "gain",
    "smoothing_s",
    "assist",
    "gate",
    "verdict",
    "offer",
    "blocks",
)


class Node:
    """A session whose streams have been found. It belongs to one thread."""

    def __init__(
        self,
        config: Config,
        engine: Engine,
        model_file: bytes | None,
        streams: StreamFinder,
        signal: FoundSignals,
        places: Places,
        publisher: Publisher,
        model_path: Path | None,
        attendance: Attendance,
    ) -> None:
        self._engine = engine
        self._finder = streams
        self._publisher = publisher
        self._config = config
        self._keeps_samples = attendance.wait
        self._loader = ModelLoader(engine, publisher, None if attendance.temporary_model else model_path)
        self._runner = Runner(engine, self._keep, self._loader.fit, model_file)
        self._operator = Operator(attendance, self._runner, publisher)
        self._watchdog = Watchdog(engine, config.realtime.budget_ms, self._keep)
        self._signal = neural_input(signal, publisher, self._runner.enter)
        self._aux = AuxInputs(publisher, self._runner.enter, streams.needs_hand)
        self._monitor = Monitor(publisher.server, engine, places, unit_of(signal), self.health)
        self._times = StepTimes(config.realtime.budget_ms)
        self._busy_wait = config.realtime.busy_wait
        self._t_sample = self._housekeeping_done = self._shown = 0.0
        self._queued_since = math.inf
        """Since when the next step's samples have been waiting for the loop, if they have."""
        self._quality_changes = -1
        self._warnings: dict[str, str] = {}
        self._model_verdict: Verdict | None = None
        self._fit_stopped = False
        if publisher.recorder is None:
            self._runner.enter(Unrecorded())

    def run(self, stop: threading.Event, seconds: float | None) -> None:
        signal = self._signal
        try:
            while not (stop.is_set() or self._engine.finished()):
                if signal.inlet is None:
                    time.sleep(WAIT_S if self._finder.news.empty() else 0)
                else:
                    self._step(signal.inlet)
                started = now()
                if started - self._housekeeping_done >= _HOUSEKEEPING_EVERY_S:
                    self._housekeeping(started)
                began = max(signal.first_arrival or math.inf, self._operator.ready_at)
                if seconds is not None and started - began >= seconds:
                    break
            self._finish()
        finally:
            self._loader.close()

    def _step(self, inlet: Source) -> None:
        engine = self._engine
        signal = self._signal
        send = self._publisher.send
        due = engine.due()
        inlet.ask(due, 0.0 if self._busy_wait else WAIT_S)
        fresh_until = signal.fresh_until(due)
        stamps = inlet.stamps
        push = engine.push
        if self._busy_wait:
            spin(inlet, WAIT_S)
        try:
            block = inlet.pull()
        except GONE:
            signal.drop()
            self._finder.alert()
            return
        # Every line from here to `send` is latency, and runs with cold caches.
        arrived = now()
        if len(block) == due:
            if (arrived < fresh_until) is not signal.fresh:
                signal.set_fresh(not signal.fresh)
            (state,) = push(block)
            t_sample = stamps.item(-1) + signal.offset_s
            send(state, t_sample if abs(arrived - t_sample) < ANOTHER_CLOCK_S else arrived)
            self._after_block(inlet, block, arrived, state)
        elif len(block):
            push(block)
            self._after_block(inlet, block, arrived, None)

    def _after_block(self, inlet: Source, block: Array, arrived: float, state: State | None) -> None:
        sent = now()
        queued = inlet.queued()
        if state is not None:
            if not queued:
                # ZeroMQ's thread, and then the subscriber, may be waiting for this very processor.
                time.sleep(min(_YIELD_S, self._engine.pipeline.step_s / 4))
            self._publisher.keep(state)
            self._t_sample = state.t_sample
            self._times.add(sent - min(arrived, self._queued_since))
        self._queued_since = min(arrived, self._queued_since) if queued >= self._engine.due() else math.inf
        self._signal.took(block, arrived, queued)
        self._monitor.feed(block)
        if self._finder.needs_hand:
            rate_hz = self._signal.layout.rate_hz
            taken = self._signal.time_of(inlet.stamps.item(len(block) - 1), sent - queued / rate_hz)
            self._aux.follow_signal(taken, self._engine.due() / rate_hz)

    def _housekeeping(self, started: float) -> None:
        """All that can wait until just after a state has gone, when the next step is furthest off."""
        publisher = self._publisher
        signal = self._signal
        while not self._finder.news.empty():
            self._hear(self._finder.news.get(), started)
        self._aux.poll(started)
        if signal.check(started):
            self._finder.alert()
        publisher.server.serve(self._obey)
        # Before a fit's result is taken, since a command may have cancelled it.
        self._runner.attend()
        self._loader.deliver(self._runner)
        self._runner.attend()
        self._loader.tend(self._times.misses)
        self._keep_status_coming(started)
        self._operator.attend(started)
        self._check_alarms()
        publisher.forget_ended_alarms()
        self._monitor.tick(started)
        if publisher.recorder:
            publisher.recorder.tick(started)
        if started - self._shown >= publisher.terminal.every_s:
            self._shown = started
            publisher.terminal.show(publisher.last, self.health())
        self._housekeeping_done = now()
        if signal.inlet and signal.inlet.queued() >= self._engine.due():
            self._queued_since = min(self._queued_since, started)

    def _hear(self, news: StreamNews, time: float) -> None:
        match news:
            case FoundSignal():
                self._signal.connect(news, time)
            case FoundHand():
                self._aux.connect_hand(news, time)
            case FoundMarkers(inlet):
                self._aux.connect_markers(inlet)
            case Refused("lsl.markers", reason):
                self._publisher.alarm("markers", reason)
            case Refused("signal.stream", reason, part):
                self._signal.streams[part].refusal = reason
            case Refused(_, reason):
                self._aux.refusal = reason
            case ClockOffset(inlet, offset_s) if stream := self._signal.stream_of(inlet):
                stream.set_clock(offset_s, time)
            case ClockOffset(inlet, offset_s):
                self._aux.set_clock(inlet, offset_s, time)

    def _obey(self, command: Command, answer: Answer) -> None:
        if isinstance(command, LoadModel):
            self._loader.load(command.path, answer)
        elif isinstance(command, Inspect):
            answer(Reply(True, self._monitor.inspect(command.channel)))
        elif isinstance(command, Acknowledge):
            answer(Reply(True, self._publisher.acknowledge(command.text)))
        elif isinstance(command, GetStatus):
            answer(self._status())
        else:
            answer(self._runner.enter(command))

    def _keep(self, record: Record) -> None:
        if isinstance(record, Event):
            self._publisher.report(record)
            self._heed(record)
        elif isinstance(record, Entry):
            self._publisher.record(Entered(record, now()))
        else:
            self._publisher.record(Installed(record, now()))

    def _heed(self, event: Event) -> None:
        """Do what one of the engine's events asks of the node, and keep the alarms in step with it."""
        publisher = self._publisher
        if event.kind == "training_failed":
            publisher.stand("training", event.text)
        elif event.kind == "stale_model":
            publisher.stand("model", event.text)
        elif event.kind == "train":
            self._fit_stopped = False
            publisher.alarm("training", None)
        elif event.kind == "operator" and event.data["cmd"] in _ANSWERS_TO_A_FAILED_FIT:
            publisher.alarm("training", None)
        elif event.kind == "fit_cancelled":
            self._fit_stopped = self._engine.finished()
            self._loader.cancel_fit()
        elif event.kind == "model" and (model := self._engine.model()):
            publisher.alarm("training", None)
            publisher.alarm("model", None)
            self._model_verdict = judge(model, self._config.cursor.follows)
            self._watchdog.watch()
        elif event.kind == "block_start":
            self._equip_block(event.data["mode"])

    def _equip_block(self, mode: str) -> None:
        if mode == "hand" and not self._finder.needs_hand:  # The operator has added it.
            self._finder.needs_hand = True
            self._aux.need_hand(self._finder.read_hand)
        # A session that is not being recorded keeps samples only for as long as it may train on them.
        recorder = self._publisher.recorder
        may_train = self._keeps_samples or any(block.calibrates for block in self._engine.blocks_ahead())
        if recorder and recorder.scratch and self._engine.model() and not may_train:
            recorder.stop_taking()
            self._runner.enter(Unrecorded())

    def _status(self) -> Reply:
        reply = self._engine.apply(GetStatus())
        last = self._publisher.last
        health = self.health()
        facts = {"status": last.status, **(reply.data or {}), **msgspec.to_builtins(health)}
        sentences = [f"{last.status}:", reply.message, *(f"ALARM: {alarm}" for alarm in health.alarms)]
        if health.offer and health.verdict:
            sentences.append(f"{health.offer} is waiting to be accepted. {health.verdict.text}")
        return Reply(True, " ".join(sentences), facts)

    def _keep_status_coming(self, time: float) -> None:
        last = self._publisher.last
        idle = self._signal.idle()
        status, detail = idle or (last.status, last.detail)
        if status != "ok" and (status != last.status or time - last.t_sent >= IDLE_EVERY_S):
            self._send_idle(self._engine.idle_state(status, detail))

    def _send_idle(self, state: State) -> None:
        self._publisher.send(state, self._t_sample)
        self._publisher.keep(state)

    def _check_alarms(self) -> None:
        publisher = self._publisher
        pipeline = self._engine.pipeline
        publisher.alarm("hand", self._aux.alarm(), "The hand stream is back.")
        failures = [plugin.failure for plugin in self._engine.plugins() if plugin.failure]
        publisher.stand("failure", failures[0] if failures else None)
        publisher.alarm("overrun", self._watchdog.alarm())
        publisher.alarm("finder", self._finder.alarm(), "Streams are being looked for again.")
        if publisher.recorder:
            all_clear = "The disk keeps up again, and nothing was lost."
            publisher.alarm("disk", publisher.recorder.alarm(), all_clear)
        warnings = self._engine.warnings()
        if warnings is not self._warnings:
            for kind in self._warnings | warnings:
                publisher.stand(kind, warnings.get(kind))
            self._warnings = warnings
        if pipeline.quality_changes != self._quality_changes:
            self._quality_changes = pipeline.quality_changes
            conditions = zip(pipeline.channels, pipeline.quality, strict=True)
            bad = [f"{name} ({quality})" for name, quality in conditions if quality in ("flat", "noisy")]
            text = f"Left out: channel {shorten(bad, 6)}. Check the contacts."
            publisher.stand("channels", text if bad else None)

    def _finish(self) -> None:
        if not self._engine.finished():
            self._runner.enter(Stop())
        self._aux.poll(now())
        self._runner.attend()
        self._signal.report_loss(math.inf)
        self._send_idle(self._engine.idle_state("waiting", "The session has ended."))

    def health(self) -> Health:
        facts = self._engine.describe()
        signal = self._signal
        return self._publisher.health(
            self._times.recent(),
            stream=signal.name,
            rate_hz=signal.layout.rate_hz,
            hand_stream=self._aux.hand_name,
            lost_samples=signal.lost_samples,
            model_name=self._loader.title_of(facts["model_name"]),
            model_verdict=self._model_verdict,
            fit=self._loader.progress(),
            **{key: facts[key] for key in _ENGINE_FACTS},
        )

    def summary(self) -> dict[str, Any]:
        latency = self._times.overall()
        summary = self._engine.summary()
        return summary | {
            "model_path": self._loader.path_of(summary["model_name"]),
            "offer_path": self._loader.path_of(summary["offer"]),
            "adapted_path": self._loader.path_of(summary["adapted_name"]),
            "start_path": self._loader.path_of(model_name(1)) if self._config.adapt.top_up_s else None,
            "fit_stopped": self._fit_stopped,
            "samples": self._engine.sample,
            "lost_samples": self._signal.lost_samples,
            "reconnections": self._signal.reconnections,
            "measured_rate_hz": self._signal.measured_rate_hz(),
            "deadline_misses": latency.deadline_misses,
            "latency_ms": {"p50": latency.p50_ms, "p99": latency.p99_ms, "worst": latency.worst_ms},
        }
