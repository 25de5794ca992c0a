"""Each example, run as a user would run it."""

import json
import os
import shutil
import sys
from contextlib import contextmanager

import pytest
import zmq
from msgspec.structs import replace
from websockets.sync.client import connect

from bci_rt.messages.state import Motion
from bci_rt.wire.frames import TOPICS
from tests.node.live import lab
from tests.sessions import TIDY
from tests.stage import DOCS, bridged, conform, first, running, staged
from tests.support import free_port, wait_for

EXAMPLES = DOCS.parent / "examples"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def port():
    quick = TIDY | {"blocks.0.seconds": 15, "sim.channels": 32, "sim.snr": 4, "decoder.kind": "kalman"}
    with lab(EXAMPLES / "game.toml", **quick) as session:
        session.start("sim")
        session.run("--no-record")
        session.next_state()
        session.send("inspect", channel=0)  # or the topic `trace` stays silent
        yield session.port


def line_with(text, process):
    seen = []
    for line in process.stdout:
        if text in line:
            return line
        seen.append(line)
    pytest.fail(f"{text!r} never came, only: {''.join(seen[-20:])}")


def test_the_game_calibrates_the_decoder_and_all_its_traffic_fits_the_schema(port):
    with zmq.Context() as context, context.socket(zmq.SUB) as states, context.socket(zmq.SUB) as monitor:
        for offset, socket in enumerate((states, monitor)):
            socket.rcvhwm = 0
            socket.subscribe(b"")
            socket.connect(f"tcp://127.0.0.1:{port + offset}")
        with running(sys.executable, EXAMPLES / "game.py", port) as game:
            line_with("under hand control", game)
            scores = [int(line_with("under brain control", game).split()[2]) for _ in range(2)]
        heard_states = [json.loads(frame) for (frame,) in drain(states)]
        heard = [(topic.decode(), json.loads(frame)) for topic, frame in drain(monitor)]
        with context.socket(zmq.REQ) as control:
            control.connect(f"tcp://127.0.0.1:{port + 2}")
            for command in (b'{"cmd": "status"}', b"nonsense"):
                control.send(command)
                assert control.poll(60_000)
                conform("Reply", control.recv_json())

    assert heard_states[-1]["task"]["score"] >= scores[0]
    assert {"hit", "block_end", "model"} <= {message["kind"] for topic, message in heard if topic == "event"}
    for state in heard_states[::10]:
        conform("State", state)
    for topic, kind in TOPICS.items():
        messages = [message for name, message in heard if name == topic]
        assert messages
        for message in messages if topic == "event" else (messages[0], messages[-1]):
            conform(kind.__name__, message)


def drain(socket):
    while socket.poll(0):
        yield socket.recv_multipart()


def test_the_plain_subscriber_prints_the_cursor(port):
    with running(sys.executable, EXAMPLES / "subscriber.py", port) as subscriber:
        _, _, x, y = line_with(" ok ", subscriber).split()
    assert max(abs(float(x)), abs(float(y))) <= 1


@pytest.mark.skipif(
    not (shutil.which("node") and (EXAMPLES / "node" / "node_modules").is_dir()),
    reason="needs Node.js, and `npm install` in examples/node",
)
def test_the_node_client_gets_an_answer_and_the_cursor(port):
    with running("node", EXAMPLES / "node" / "client.mjs", port) as client:
        assert "Block " in client.stdout.readline()
        assert len(line_with(" ok ", client).split()) == 4


@contextmanager
def browser(url, profile):
    """Yields a function that evaluates JavaScript in the page, through Chromium's debugging socket."""
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    address = profile / "DevToolsActivePort"
    with running(CHROMIUM, *flags, "--remote-debugging-port=0", f"--user-data-dir={profile}", stdout=None):
        wait_for(lambda: address.exists() and len(address.read_text().split()) == 2, timeout=120)
        with connect("ws://127.0.0.1:{}{}".format(*address.read_text().split()), open_timeout=60) as debugger:

            def call(method, session=None, **params):
                debugger.send(json.dumps({"id": 1, "method": method, "params": params, **(session or {})}))
                return wait_for(lambda: (reply := json.loads(debugger.recv(60))).get("id") and reply).get(
                    "result"
                )

            page = call("Target.attachToTarget", flatten=True, **call("Target.createTarget", url=url))
            yield (
                lambda script: (
                    (call("Runtime.evaluate", page, expression=script) or {}).get("result", {}).get("value")
                )
            )


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_browser_cursor_follows_the_node_through_the_bridge(tmp_path):
    web = free_port()
    server = [sys.executable, "-u", "-m", "http.server", "--bind", "127.0.0.1", "--directory", EXAMPLES, web]
    with staged() as stage, bridged(stage.port), running(*server) as files:
        line_with("Serving", files)
        with browser(f"http://127.0.0.1:{web}/cursor.html?port={stage.port}", tmp_path) as evaluate:

            def shows(text):
                wait_for(lambda: evaluate("document.getElementById('status')?.textContent") == text)

            shows("No node")
            stage.state = replace(first("pursuit"), cursor=Motion([0.5, 0.5], [0.0, 0.0]))
            shows("Score 0")
            # Three quarters of the way across, and one quarter of the way down.
            drawn = evaluate(
                """{const box = name => document.querySelector(name).getBoundingClientRect();
                const dot = box('#cursor'), all = box('svg');
                JSON.stringify([(dot.x + dot.width / 2 - all.x) / all.width,
                                (dot.y + dot.height / 2 - all.y) / all.height])}"""
            )
            assert json.loads(drawn) == pytest.approx([0.75, 0.25], abs=0.01)
            stage.state = replace(stage.state, status="paused")
            shows("paused")
            stage.state = None
            shows("No node")
