"""Counting the steps at which a fault held the cursor, and reporting each episode once."""

import numpy as np

from bci_rt.dsp.guard import CAUSE_COUNT, FAILED
from bci_rt.engine.decoding import Decoding
from bci_rt.engine.event_log import EventLog
from bci_rt.messages.state import State

_EPISODE_S = 2.0
"""Faults with less than this between them make one event."""


class Faults:
    def __init__(self, decoding: Decoding, log: EventLog) -> None:
        self._decoding = decoding
        self._log = log
        self._since_fault_s = _EPISODE_S
        self.steps = np.zeros(CAUSE_COUNT, np.int64)
        """How many were held for each cause. Those with no fault come first."""

    def add_step(self, state: State, step_s: float) -> None:
        if state.status != "fault":
            self.steps[0] += 1
            self._since_fault_s += step_s
            return
        cause = self._decoding.current.pipeline.cause or FAILED
        self.steps[cause] += 1
        if self._since_fault_s >= _EPISODE_S:
            if cause == FAILED:
                self._log.add("failure", state.detail or "", level="alarm")
            elif "size" not in self._decoding.warnings:
                self._log.add("artefact", state.detail or "", level="warning")
        self._since_fault_s = 0.0
