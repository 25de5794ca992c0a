"""Who may connect, tried with real sockets on loopback addresses."""

import os
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

import msgspec
import pytest

from bci_rt.config.node import PublishSettings
from bci_rt.errors import BciError, InputError
from bci_rt.messages.commands import Reply
from bci_rt.messages.events import Event
from bci_rt.wire.client import Client
from bci_rt.wire.keys import make_keys
from bci_rt.wire.server import Server
from tests.support import cli, cli_json, free_port


@contextmanager
def serving(**settings):
    """Yields the port of a server that keeps publishing, and the commands that have reached it."""
    port, obeyed, done = free_port(), [], threading.Event()

    def obey(command, answer):
        obeyed.append(command)
        answer(Reply(True, "done"))

    def serve():
        while not done.wait(0.005):
            server.send_state(b"state")
            server.publish(Event(kind="note", sample=0, text="private"))
            server.serve(obey)

    with closing(Server(PublishSettings(port=port, **settings))) as server:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield port, obeyed
        finally:
            done.set()
            thread.join()


def gets_everything(client):
    return client.latest_frame(60) and next(client.events(60)).text and client.send("pause", 60).ok


def test_another_address_is_refused_without_keys():
    with pytest.raises(InputError, match="bci-rt keys"):
        Server(PublishSettings(host="0.0.0.0", port=free_port()))


def test_only_allowed_keys_get_in(tmp_path):
    homes = make_keys(tmp_path, ["game", "former"])
    (tmp_path / "allowed" / "former.key").unlink()
    with serving(keys=str(tmp_path)) as (port, obeyed):
        for keys in (None, homes["former"]):
            with Client(port=port, keys=keys) as stranger, Client(port=port, keys=homes["game"]) as game:
                events, _ = stranger.events(0), stranger.latest_frame()
                assert gets_everything(game)
                with pytest.raises(BciError, match="No answer"):
                    stranger.send("stop", 0.3)
                assert stranger.latest_frame() is None and not list(events)
        assert "done" in cli("ctl", "pause", "--port", port, "--keys", tmp_path).stdout
    assert {msgspec.to_builtins(command)["cmd"] for command in obeyed} == {"pause"}


@pytest.mark.skipif(sys.platform == "darwin", reason="needs a second loopback address")
def test_the_opt_out_opens_the_state_socket_alone():
    with serving(host="127.0.0.2", open_state=True) as (port, _):
        with Client("127.0.0.2", port) as remote, Client(port=port) as local:
            assert remote.latest_frame(60) and gets_everything(local)
        for guarded in (port + 1, port + 2):
            with socket.socket() as probe, pytest.raises(ConnectionRefusedError):
                probe.connect(("127.0.0.2", guarded))


def test_keys_are_private_and_never_overwritten(tmp_path):
    assert cli_json("keys", tmp_path, "--client", "game")["allowed"] == ["game", "local"]
    secret = (tmp_path / "node.key_secret").read_bytes()
    assert cli_json("keys", tmp_path, "--client", "desk")["allowed"] == ["desk", "game", "local"]
    assert (tmp_path / "node.key_secret").read_bytes() == secret
    assert os.name != "posix" or not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*_secret"))
    for name in ("game", "../up"):
        with pytest.raises(InputError):
            make_keys(tmp_path, [name])
    shutil.rmtree(tmp_path / "allowed")
    with pytest.raises(InputError, match="no client's key"):
        Server(PublishSettings(keys=str(tmp_path), port=free_port()))


def test_a_command_that_timed_out_does_not_reach_a_later_node():
    with Client(port=(port := free_port())) as client:
        with pytest.raises(BciError):
            client.send("stop", 0.05)
        with closing(Server(PublishSettings(port=port))) as server:
            obeyed, asking = [], threading.Thread(target=client.send, args=("pause", 60))
            asking.start()
            while asking.is_alive():
                server.serve(lambda command, answer: (obeyed.append(command), answer(Reply(True, ""))))
                asking.join(0.01)
    assert [type(command).__name__ for command in obeyed] == ["Pause"]


def test_the_client_loads_neither_numba_nor_qt():
    code = "import sys; from bci_rt import Client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "zmq" in loaded.split() and not {"numba", "PySide6", "numpy"} & set(loaded.split())
