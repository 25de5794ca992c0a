"""States to show the simulated subject."""

from bci_rt.messages.state import Decoded, Motion, State, TaskView


def scene(target=(0.8, 0.0), cursor=(0.0, 0.0), mode="hand", status="ok", sample=0, **task):
    view = TaskView("outside", target and list(target), 0.15, 0, **task)
    motion = Motion(list(cursor), [0.0] * len(cursor))
    return State(sample=sample, status=status, mode=mode, cursor=motion, decoded=Decoded(), task=view)
