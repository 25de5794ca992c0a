"""The operator's changes to the protocol. Each returns its answer, or raises InputError to refuse."""

from bci_rt.config.session import Block
from bci_rt.engine.schedule import BlockRun
from bci_rt.engine.session import SessionState
from bci_rt.errors import InputError
from bci_rt.messages import commands


def discard(session: SessionState, command: commands.Discard) -> str:
    schedule = session.schedule
    run = _run_of(session, command.block, "discard", kept=True)
    was_running = run is schedule.current
    answer = _discard(session, run)
    can_go_on = schedule.calibration_s() or schedule.has_model or schedule.calibrating
    if was_running or (run.calibrated_s and not can_go_on and session.handover.asks):
        schedule.hold(f"{run.title} is discarded.")
        answer += " The session waits: `repeat` runs it again, and `start` goes on."
    schedule.fit_if_due()
    schedule.proceed()
    return answer


def repeat(session: SessionState, command: commands.Repeat) -> str:
    run = _run_of(session, command.block, "repeat", kept=False)
    _check(session, run.block)
    return _run_now(session, run.block, again=run is not session.schedule.current)


def redo(session: SessionState, command: commands.Redo) -> str:
    run = _run_of(session, command.block, "redo", kept=False)
    _check(session, run.block)
    answers = [] if run.discarded else [_discard(session, run)]
    return " ".join([*answers, _run_now(session, run.block, again=True)])


def calibrate(session: SessionState, command: commands.Calibrate) -> str:
    schedule = session.schedule
    block = session.full_calibration_block if command.afresh else session.calibration_block
    if command.seconds is not None:
        block = block.model_copy(update={"seconds": command.seconds})
    _check(session, block)
    old = [run for run in schedule.runs if command.afresh and run.calibrated_s and not run.discarded]
    answers = [_discard(session, run) for run in old]
    if not schedule.running and not schedule.at_end and schedule.block == session.calibration_block:
        del schedule.blocks[schedule.index]
    same_kind = schedule.calibrating and not schedule.scored
    return " ".join([*answers, _run_now(session, block, again=not same_kind)])


def add(session: SessionState, command: commands.AddBlock) -> str:
    schedule = session.schedule
    block = Block(mode=command.mode, seconds=command.seconds)
    _check(session, block)
    at = schedule.index + 1 if schedule.running else schedule.index
    schedule.blocks.insert(at, block)
    schedule.proceed()
    length = f"for {block.seconds:g} s" if block.seconds else "until it is ended"
    return f"Block {at + 1} of {len(schedule.blocks)} is added: {block.mode}, {length}."


def extend(session: SessionState, command: commands.Extend) -> str:
    run = session.schedule.current
    if run is None:
        raise InputError("No block is running. Use `repeat`, `add` or `calibrate`.")
    if run.seconds is None:
        raise InputError(f"{run.title} runs until it is ended, so it needs no extending.")
    run.seconds += command.seconds
    return f"{run.title} now lasts {run.seconds:g} s."


def _run_of(session: SessionState, number: int | None, verb: str, kept: bool) -> BlockRun:
    """The block of this number, or else the newest that was no rest."""
    runs = session.schedule.runs
    if number is None:
        matches = [run for run in runs if run.block.mode != "rest" or run.block.calibrates]
    else:
        matches = [run for run in runs if run.index == number - 1]
    if not matches:
        which = "No block has" if number is None else f"Block {number} has not"
        raise InputError(f"{which} run yet, so there is nothing to {verb}. `status` lists the blocks.")
    if kept and matches[-1].discarded:
        raise InputError(f"{matches[-1].title} is discarded already. Give another block's number.")
    return matches[-1]


def _check(session: SessionState, block: Block) -> None:
    if not session.has_task:
        raise InputError('This session only decodes (task.kind = "none"). Start one with a task.')
    if block.calibrates and not session.recorded:
        raise InputError(
            "This session keeps no samples, so it cannot calibrate again. Start one that is recorded."
        )


def _discard(session: SessionState, run: BlockRun) -> str:
    if run is session.schedule.current:
        session.interrupt()
    session.schedule.discard(run)
    answer = f"{run.title} is discarded."
    if not run.calibrated_s:
        return answer
    offer = session.handover.offer
    decoding = session.decoding
    if offer is None:
        session.handover.verdict = None
    elif offer.learnt_until > run.start:
        session.handover.withdraw()
        answer += f" {offer.name} was trained on it, and will not be used."
    active = decoding.incoming or decoding.current
    if active.learnt_until > run.start:
        answer += f" {active.name} was trained on it, and stays in use until another replaces it."
    return answer


def _run_now(session: SessionState, block: Block, again: bool) -> str:
    """With `again`, the block that this cuts short follows it anew."""
    session.interrupt()
    session.schedule.run_now(block, again)
    session.swap()
    return session.schedule.whereabouts()
