"""Amplifier, node and display as three computers, with the cables between them pulled and put back.

The namespaces are joined only to each other, so LSL's multicast reaches no real network.
"""

import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

from bci_rt.storage.session import open_session
from bci_rt.wire.keys import make_keys
from tests.node.live import PATIENCE_S, lab, replays_exactly
from tests.support import wait_for

WATCH = """
import sys
from bci_rt import Client
client = Client("10.9.2.1", int(sys.argv[1]), sys.argv[2])
while True:
    state = client.latest(0.5)
    print(state.status if state else "silence", flush=True)
"""


class Computer:
    def __init__(self, stack):
        holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        if not stack.enter_context(holder).stdout.readline():
            pytest.skip("network namespaces are not allowed here")
        self.pid = holder.pid
        self.prefix = ["nsenter", f"--net=/proc/{self.pid}/ns/net", "env", "-u", "LSLAPICFG"]
        self.ip("link set lo up")

    def ip(self, command):
        subprocess.run([*self.prefix, "ip", *command.split()], check=True)

    def cable_to(self, other, name, subnet):
        self.ip(f"link add {name} type veth peer name {name} netns {other.pid}")
        for computer, host in ((self, 1), (other, 2)):
            computer.ip(f"address add 10.9.{subnet}.{host}/24 dev {name}")
            computer.plug(name)

    def plug(self, name):
        self.ip(f"link set {name} up")
        if name == "amp":
            self.ip(f"route replace default dev {name}")


@pytest.mark.skipif(
    not all(map(shutil.which, ("ip", "unshare", "nsenter"))), reason="needs iproute2 on Linux"
)
def test_a_session_outlives_cut_links(model, tmp_path):
    homes = make_keys(tmp_path, ["display", "subject"])
    with ExitStack() as stack:
        node, amplifier, display = (Computer(stack) for _ in range(3))
        node.cable_to(amplifier, "amp", 1)
        node.cable_to(display, "screen", 2)
        rig = stack.enter_context(lab(lsl__scope="lab"))
        at_node = ("--set", "publish.host=0.0.0.0", "--set", f"publish.keys={tmp_path}")
        at_amplifier = ("--set", "publish.host=10.9.1.1", "--set", f"publish.keys={homes['subject']}")
        rig.start("sim", *at_amplifier, prefix=amplifier.prefix)
        running = rig.start("run", *at_node, "--model", model, "--record", tmp_path, prefix=node.prefix)
        log = tmp_path / "seen.txt"
        command = [*display.prefix, sys.executable, "-c", WATCH, str(rig.port), homes["display"]]
        watcher = stack.enter_context(subprocess.Popen(command, stdout=stack.enter_context(log.open("w"))))
        stack.callback(watcher.kill)

        def see(status, times=1):
            since = log.stat().st_size
            wait_for(
                lambda: log.read_text()[since:].count(status) >= times or running.process.poll(), PATIENCE_S
            )
            assert running.process.poll() is None, running.errors

        see("ok")
        amplifier.ip("link set amp down")
        see("stale", 40)
        amplifier.plug("amp")
        see("ok", 20)
        display.ip("link set screen down")
        see("silence", 2)
        display.plug("screen")
        see("ok", 20)
        summary = running.stop()

    states = open_session(summary["recording"]).states()
    assert max(state.t_sent - state.t_sample for state in states if state.status == "ok") < 1.0
    assert replays_exactly(summary["recording"])
