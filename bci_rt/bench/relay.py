"""The floor: a program that pulls a step from LSL and publishes at once. Arguments: stream, port, step."""

import sys
from contextlib import suppress

import numpy as np
import pylsl
import zmq
from pylsl.lib import fmt2npdtype
from pylsl.util import LostError

from bci_rt.lsl.scope import confine
from bci_rt.node.children import end_with_parent


def relay(stream: str, port: int, step: int) -> None:
    confine()
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.bind(f"tcp://127.0.0.1:{port}")
        info = pylsl.resolve_byprop("name", stream)[0]
        inlet = pylsl.StreamInlet(info, max_buflen=5, recover=False)
        block = np.empty((step, info.channel_count()), fmt2npdtype[info.channel_format()])
        inlet.info()
        inlet.open_stream()
        with suppress(LostError):
            while True:
                _, stamps = inlet.pull_chunk(pylsl.FOREVER, step, block, as_numpy=True)
                socket.send(b'{"t_sample":%.7f,"t_sent":%.7f}' % (stamps[-1], pylsl.local_clock()))


if __name__ == "__main__":
    end_with_parent()
    relay(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
