"""Finding ports for a node that nobody else needs to find."""

import secrets
import socket
from contextlib import ExitStack, suppress

from bci_rt.errors import BciError

_IN_A_ROW = 4
# Below the range from which the system gives ports to outgoing connections.
_CANDIDATES = range(20_000, 32_000, _IN_A_ROW)


def free_port() -> int:
    """A value for `publish.port` whose ports are all free."""
    for _ in range(200):
        first = secrets.choice(_CANDIDATES)
        with ExitStack() as stack, suppress(OSError):
            for port in range(first, first + _IN_A_ROW):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise BciError("No free port was found on 127.0.0.1. Check that the loopback interface is up.")
