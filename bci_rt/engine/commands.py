"""What each command and input does to a session. Each returns its answer, or raises InputError to refuse."""

from collections.abc import Callable
from math import isfinite
from typing import Any

from bci_rt.engine import redo
from bci_rt.engine.model_report import NO_GATE
from bci_rt.engine.session import SessionState, fit_axes
from bci_rt.errors import InputError
from bci_rt.messages import commands, inputs
from bci_rt.messages.inputs import adapted_name
from bci_rt.tasks.outside import OutsideGame


def _pause(session: SessionState, _: commands.Pause) -> str:
    session.paused = True
    return "Paused."


def _resume(session: SessionState, _: commands.Resume) -> str:
    if not session.paused and not session.schedule.runs and session.schedule.held is not None:
        return _start(session, commands.Start())
    session.resume()
    hindrance = session.hindrance()
    return f"Resumed, but the cursor is still held. {hindrance[1]}" if hindrance else "Resumed."


def _start(session: SessionState, _: commands.Start) -> str:
    schedule = session.schedule
    if schedule.held is not None:
        schedule.release()
    elif schedule.running:
        raise InputError(f"The session is under way. {schedule.whereabouts()}")
    elif schedule.awaits == "fit" and schedule.has_model and not schedule.at_end:
        schedule.start_block()
    elif not schedule.windows_opening:
        raise InputError(schedule.waiting_for())
    if schedule.windows_opening:
        return "The session starts once the windows are open."
    return schedule.whereabouts()


def _next_block(session: SessionState, command: commands.NextBlock) -> str:
    schedule = session.schedule
    awaits = None if schedule.running else schedule.awaits
    if awaits == "fit":
        raise InputError("The decoder is being fitted. Wait for its verdict.")
    if awaits == "accept":
        raise InputError(schedule.waiting_for())
    starts = awaits in ("start", "windows")
    following = schedule.index if starts else schedule.index + 1
    if not command.may_end and following >= len(schedule.blocks):
        raise InputError(commands.WOULD_END)
    if starts:
        return _start(session, commands.Start())
    session.interrupt()
    schedule.next_block()
    session.swap()
    return schedule.whereabouts()


def _train(session: SessionState, _: commands.Train) -> str:
    schedule = session.schedule
    if not schedule.calibration_s():
        raise InputError("There is no calibration data yet. Run a hand or watch block first.")
    if schedule.fitting:
        raise InputError("A fit is already running. Wait for its result.")
    schedule.request_fit(asked=True)
    return f"Fitting a decoder to {schedule.calibration_s():.0f} s of calibration."


def _accept(session: SessionState, _: commands.Accept) -> str:
    answer = session.handover.accept()
    session.schedule.release()
    return answer


def _reject(session: SessionState, _: commands.Reject) -> str:
    answer = session.handover.reject()
    session.schedule.proceed()
    return answer


def _revert(session: SessionState, _: commands.Revert) -> str:
    decoding = session.decoding
    if decoding.incoming:
        raise InputError("Another model is about to be installed. Try again once samples arrive.")
    if decoding.previous is None:
        raise InputError("There is no earlier model to go back to.")
    session.handover.withdraw()
    decoding.incoming = decoding.previous
    return f"Back to the earlier model, {decoding.previous.name}."


def _set_gain(session: SessionState, command: commands.SetGain) -> str:
    session.cursor.gain = command.value
    return f"The gain is {command.value:g}."


def _set_smoothing(session: SessionState, command: commands.SetSmoothing) -> str:
    if session.decoding.current.classes:
        raise InputError("A class decoder's cursor is not smoothed. Set decoder.window_s instead.")
    session.smooth(command.value)
    return f"The smoothing is {session.smoothing_s:.3g} s."


def _set_assist(session: SessionState, command: commands.SetAssist) -> str:
    if not session.schedule.block.needs_model:
        raise InputError("Assistance applies only in an assist or brain block. Set it once one has begun.")
    session.schedule.assist_override = command.value
    return f"Assistance is {command.value:.0%} for the rest of this block."


def _set_gate(session: SessionState, command: commands.SetGate) -> str:
    session.cursor.gate.threshold = command.value
    if command.value and session.decoding.current.model and not session.decoding.current.gives_speed:
        return NO_GATE
    if not command.value:
        return "The speed gate is off."
    return f"The speed gate is at {command.value:g} of the typical speed."


def _exclude(session: SessionState, command: commands.Exclude) -> str:
    return session.decoding.exclude(command.channel, command.excluded)


def _recentre(session: SessionState, _: commands.Recentre) -> str:
    session.cursor.pos = session.cursor.still
    return "The cursor is in the centre."


def _adapt(session: SessionState, command: commands.Adapt) -> str:
    session.adapting = command.enabled
    return "Adaptation is on." if command.enabled else "Adaptation is off. The decoder stays as it is now."


def _save(session: SessionState, _: commands.Save) -> str:
    active = session.decoding.current
    if not active.has_adapted:
        raise InputError("The model has not adapted, so there is nothing to save. Turn adaptation on first.")
    if not session.recorded:
        raise InputError("This session is not recorded, so it has no folder to keep a model in.")
    session.log.add("save", f"The adapted model is saved as {adapted_name(active.name)}.")
    return f"Saved as models/{adapted_name(active.name)}, in the session's folder."


def _select(session: SessionState, command: commands.Select) -> str:
    axes = len(session.cursor.pos)
    if command.pos is not None and len(command.pos) != axes:
        raise InputError(f"The position has {len(command.pos)} coordinates, but the workspace has {axes}.")
    session.select(command.pos or session.cursor.pos)
    return "Selection noted."


def _note(session: SessionState, command: commands.Note) -> str:
    session.log.add("note", command.text)
    return "Noted."


def _set_target(session: SessionState, command: commands.SetTarget) -> str:
    if not isinstance(session.game, OutsideGame):
        raise InputError(
            'This session has its own task. Start it with task.kind = "outside" to send targets.'
        )
    session.game.show(command, session.cursor.pos)
    session.report_outcomes()
    return "Target set."


def _stop(session: SessionState, _: commands.Stop) -> str:
    fitting = session.schedule.fitting
    session.interrupt()
    session.schedule.stop()
    return "Stopping. The running fit is cancelled, and gives no model." if fitting else "Stopping."


def _open_windows(session: SessionState, windows: inputs.WindowsUp) -> str:
    schedule = session.schedule
    schedule.windows_opening = False
    if windows.problem:
        schedule.hold("A window could not open.")
    schedule.proceed()
    return ""


def _stop_recording(session: SessionState, _: inputs.Unrecorded) -> str:
    session.recorded = False
    return ""


def _set_freshness(session: SessionState, change: inputs.Freshness) -> str:
    session.backlog = None if change.fresh else change.detail or "Catching up with a backlog."
    return ""


def _bridge_gap(session: SessionState, _: inputs.Gap) -> str:
    session.decoding.current.pipeline.restart()
    session.interrupt()
    return ""


def _report_failure(session: SessionState, failure: inputs.TrainingFailed) -> str:
    session.handover.fail(failure.reason, failure.verdict)
    return ""


def set_tilt(session: SessionState, axes: list[float] | None) -> None:
    """Take the controller's axes. Numbers that are not finite count as no controller."""
    if axes is None or not isfinite(sum(axes)):
        session.tilt = None
    else:
        session.tilt = [max(-1.0, min(1.0, axis)) for axis in fit_axes(axes, len(session.cursor.pos))]


HANDLERS: dict[type, Callable[[SessionState, Any], str]] = {
    commands.Pause: _pause,
    commands.Resume: _resume,
    commands.Start: _start,
    commands.NextBlock: _next_block,
    commands.Discard: redo.discard,
    commands.Repeat: redo.repeat,
    commands.Redo: redo.redo,
    commands.AddBlock: redo.add,
    commands.Extend: redo.extend,
    commands.Calibrate: redo.calibrate,
    commands.Accept: _accept,
    commands.Reject: _reject,
    commands.Train: _train,
    commands.Revert: _revert,
    commands.SetGain: _set_gain,
    commands.SetSmoothing: _set_smoothing,
    commands.SetAssist: _set_assist,
    commands.SetGate: _set_gate,
    commands.Exclude: _exclude,
    commands.Recentre: _recentre,
    commands.Adapt: _adapt,
    commands.Save: _save,
    commands.Select: _select,
    commands.Note: _note,
    commands.SetTarget: _set_target,
    commands.Stop: _stop,
    inputs.Freshness: _set_freshness,
    inputs.Gap: _bridge_gap,
    inputs.TrainingFailed: _report_failure,
    inputs.WindowsUp: _open_windows,
    inputs.Unrecorded: _stop_recording,
}

UNLOGGED = (
    commands.Note,
    commands.SetTarget,
    commands.Recentre,
    commands.Train,
    commands.Save,
    commands.Select,
)
"""Commands that get no `operator` event, since they have one of their own or may come from a game."""
