"""Priority and pinning, each in a process of its own, and the step times."""

import json
import subprocess
import sys

import numpy as np
import pytest

from bci_rt.node.timing import StepTimes

CLAIM = """
import json, os, resource, sys
from bci_rt.config.node import RealtimeSettings
from bci_rt.node import realtime

settings = RealtimeSettings(priority=1, cpu=min(os.sched_getaffinity(0)))
if sys.argv[1] == "plain":
    resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
    if os.getuid() == 0:
        os.setuid(65534)
def scheduling():
    return [os.sched_getscheduler(0) == os.SCHED_FIFO, len(os.sched_getaffinity(0))]
before, refused, claimed = scheduling(), realtime.claim(settings), scheduling()
realtime.stand_back()
print(json.dumps([before, refused, claimed, scheduling()]))
"""


def claim(user):
    if sys.platform != "linux":
        pytest.skip("needs Linux's scheduler")
    return json.loads(
        subprocess.run([sys.executable, "-c", CLAIM, user], capture_output=True, check=True).stdout
    )


def test_the_loop_gets_its_claim_and_helpers_give_it_up():
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", CLAIM_ON_WINDOWS], check=True)
        return
    before, refused, claimed, after = claim("as is")
    if refused:
        pytest.skip(refused[0])
    assert claimed == [True, 1] and after == before


def test_priority_falls_back_with_a_message():
    _, (refusal,), claimed, _ = claim("plain")
    assert "normal priority" in refusal and claimed == [False, 1]


CLAIM_ON_WINDOWS = """
import ctypes, psutil
from bci_rt.config.node import RealtimeSettings
from bci_rt.node import realtime

assert realtime.claim(RealtimeSettings(priority=1, cpu=0)) == []
kernel, thread = ctypes.WinDLL("kernel32"), ctypes.c_void_p(-2)
assert (kernel.GetThreadPriority(thread), kernel.SetThreadAffinityMask(thread, ctypes.c_size_t(1))) == (15, 1)
assert psutil.Process().nice() == psutil.HIGH_PRIORITY_CLASS
assert "cannot be pinned" in realtime.claim(RealtimeSettings(cpu=4000))[0]
realtime.lower_priority(5)
assert psutil.Process().nice() == psutil.BELOW_NORMAL_PRIORITY_CLASS
"""


def test_step_times_agree_with_numpy():
    times, took_ms = StepTimes(budget_ms=10), np.random.default_rng(0).lognormal(0, 1.2, 20_000)
    for took in took_ms:
        times.add(took / 1000)
    overall = times.overall()
    assert [overall.p50_ms, overall.p99_ms] == pytest.approx(np.percentile(took_ms, [50, 99]), rel=0.03)
    assert (overall.worst_ms, overall.deadline_misses) == (pytest.approx(took_ms.max()), (took_ms > 10).sum())
    assert times.recent().p50_ms == pytest.approx(np.median(took_ms[-500:]), rel=0.02)
