import json
import socket

import msgspec
import psutil
import pytest
from msgspec.structs import replace
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect

from tests.stage import bridged, first, staged
from tests.support import cli, free_port, interpreter, interrupt, wait_for


@pytest.fixture(scope="module")
def stage():
    with staged() as stage, bridged(stage.port, "--origin", "HTTPS://games.example.org/") as stage.bridge:
        stage.state = first("pursuit")
        yield stage


def join(stage, **options):
    sock = socket.create_connection(("127.0.0.1", stage.port + 3))
    return connect(
        f"ws://127.0.0.1:{stage.port + 3}", sock=sock, open_timeout=60, close_timeout=0.1, **options
    )


@pytest.mark.parametrize(
    "origin", [None, "http://localhost:8000", "http://127.0.0.1", "https://games.example.org"]
)
def test_states_arrive_as_text_and_unchanged(stage, origin):
    with join(stage, origin=origin) as reader:
        assert reader.recv(60) == msgspec.json.encode(stage.state).decode()


@pytest.mark.parametrize(
    "origin", ["https://example.org", "http://localhost.example.org", "http://games.example.org", "null", ""]
)
def test_other_pages_are_refused(stage, origin):
    with pytest.raises(InvalidStatus, match="403"), join(stage, origin=origin):
        pass


def test_it_listens_on_loopback_alone(stage):
    with pytest.raises(OSError):
        socket.create_connection(("127.0.0.2", stage.port + 3), timeout=5).close()
    with socket.create_server(("127.0.0.1", 0)):
        if not any(each.status == psutil.CONN_LISTEN for each in psutil.Process().net_connections()):
            pytest.skip("this system does not tell which process listens, as under Wine")
    sockets = interpreter(stage.bridge).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
    assert {each.raddr.port for each in sockets if each.raddr} & {stage.port + 1, stage.port + 2} == set()


@pytest.mark.parametrize(
    ("message", "code"), [('{"cmd": "stop"}', 1008), ("x" * 5000, 1009)], ids=["small", "large"]
)
def test_whoever_sends_anything_is_shown_out(stage, message, code):
    with join(stage) as reader:
        reader.send(message)
        with pytest.raises(ConnectionClosedError) as closed:
            wait_for(lambda: not reader.recv(60))
    assert closed.value.rcvd.code == code


@pytest.mark.slow
def test_a_stalled_reader_holds_up_neither_another_nor_the_end():
    with staged() as stage, bridged(stage.port) as bridge:
        big = replace(first("pursuit"), detail="x" * 50_000)
        with join(stage, max_queue=1) as stalled, join(stage) as reader:
            for seq in range(1, 30):
                stage.state = replace(big, seq=seq)
                wait_for(lambda seq=seq: json.loads(reader.recv(60))["seq"] == seq)
            interrupt(bridge)
            assert bridge.wait(60) == 0
            # Reading on lets the client's own thread end.
            with pytest.raises(ConnectionClosedError):
                wait_for(lambda: not stalled.recv(60))


def test_a_port_in_use_and_a_bad_origin_are_named(stage):
    assert f"port {stage.port + 3}" in cli("bridge", "--port", stage.port, status=2).stderr
    assert "not an origin" in cli("bridge", "--port", free_port(), "--origin=*", status=2).stderr
