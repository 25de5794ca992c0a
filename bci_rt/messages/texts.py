"""What the subject is told, and when."""

from bci_rt.messages.state import State

ENGLISH = {
    "rest": "Relax and keep still",
    "hold": "Wait in the centre",
    "plan": "See your target, and wait",
    "imagine": "Do or imagine what the cue names",
    "feedback": "Let go, and wait",
    "hand": "Steer with your hand",
    "watch": "Watch, and imagine that you are steering",
    "assist": "You are steering, with some help",
    "brain": "You are steering",
    "ready": "Getting ready\nWe will begin in a moment.",
    "between": "Take a rest\nWe are preparing the next part.",
    "paused": "Paused\nTake a rest.",
    # The subject cannot mend a fault and should not feel at fault. The details are on the console.
    "stale": "One moment, please\nWe are waiting for the signal. You can relax.",
    "fault": "One moment, please\nWe are checking the equipment. You can relax.",
    "ended": "Finished\nThank you.",
    "score": "Score",
    "click": "Click",
}
CLASS_PREFIX = "class "
"""Begins the key under which a class has another name."""
AT_ANY_TIME = ("score", "click", "stale")
"""What a display may need before the next state comes."""


def text_key(state: State) -> str:
    """Which text is due: an instruction while the status is `ok`, and otherwise a notice."""
    if state.status == "ok":
        return _instruction(state)
    if state.status not in ("waiting", "warmup"):
        return state.status
    if state.awaits == "nothing":
        return "ended"
    return "between" if state.awaits and state.block and state.block.index else "ready"


def _instruction(state: State) -> str:
    phase = state.task.phase
    if phase in ("cue", "delay"):
        return "plan" if state.task.kind == "centre-out" or phase == "delay" else "imagine"
    return state.mode if phase == "move" else phase
