"""CURVE keys: making them, and putting them on a socket.

A node's folder holds its own pair, a client pair for programs on the same computer, and `allowed/` with
the public key of every client that may connect. A client's folder holds its pair and the node's public key.
"""

import re
import shutil
from pathlib import Path

import zmq
from zmq.auth.certs import create_certificates, load_certificate

from bci_rt.errors import InputError

ALLOWED = "allowed"
_KEY_BYTES = 40
"""In the Z85 text in which ZeroMQ keeps a key."""
Socket = zmq.Socket[bytes]


def make_keys(folder: Path, clients: list[str]) -> dict[str, Path]:
    """Make the node's keys if there are none, allow the clients, and return the folder to hand to each."""
    for name in clients:
        if not re.fullmatch(r"\w[\w-]{0,63}", name):
            raise InputError(f"{name!r} cannot name a client. Use letters, digits, - and _.")
        if name == "local" or clients.count(name) > 1 or (folder / f"for-{name}").exists():
            raise InputError(f"The client name {name!r} is taken in {folder}. Choose another.")
    (folder / ALLOWED).mkdir(parents=True, exist_ok=True, mode=0o700)
    if not (folder / "node.key_secret").exists():
        _make_pair(folder, "node")
        _allow(folder, _make_pair(folder, "client"), "local")
    homes = {name: folder / f"for-{name}" for name in clients}
    for name, home in homes.items():
        home.mkdir(mode=0o700)
        shutil.copyfile(folder / "node.key", home / "node.key")
        _allow(folder, _make_pair(home, "client"), name)
    return homes


def _make_pair(folder: Path, name: str) -> Path:
    # The file is private before the secret goes into it.
    (folder / f"{name}.key_secret").touch(mode=0o600)
    return Path(create_certificates(folder, name)[0])


def _allow(folder: Path, public: Path, name: str) -> None:
    public.replace(folder / ALLOWED / f"{name}.key")


def allowed_clients(folder: Path) -> dict[str, bytes]:
    """The public key of each client that may connect."""
    return {path.stem: _load(path)[0] for path in sorted((folder / ALLOWED).glob("*.key"))}


def serve_with_keys(socket: Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "node.key_secret")
    socket.curve_server = True


def connect_with_keys(socket: Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "client.key_secret")
    socket.curve_serverkey = _load(folder / "node.key")[0]


def _load(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key in a file; the secret one is empty in a public file."""
    try:
        public, secret = load_certificate(path)
    except (OSError, ValueError, IndexError):
        public = secret = b""
    if len(public) != _KEY_BYTES or (path.suffix == ".key_secret" and len(secret or b"") != _KEY_BYTES):
        raise InputError(f"{path} is missing or is not a key. Name a folder made by `bci-rt keys`.")
    return public, secret or b""
