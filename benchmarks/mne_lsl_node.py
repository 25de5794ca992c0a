"""`ecog-pursuit` as a user of MNE-LSL would write it, without recording. Arguments: stream, port, model."""

import os
import sys
import threading
from pathlib import Path

import numpy as np
import zmq

from bci_rt import load_model
from bci_rt.lsl.scope import lab_file, settings_text
from bci_rt.node.children import end_with_parent
from benchmarks.peers import NumpyDecoder, ScipyFilters


def main(name, port, model_path):
    # MNE-LSL carries a liblsl of its own, which reads its settings from a file.
    settings = Path(model_path).with_name("lsl.cfg")
    settings.write_text(settings_text("machine", lab_file()))
    os.environ.setdefault("LSLAPICFG", str(settings))
    from mne_lsl.lsl import local_clock
    from mne_lsl.stream import StreamLSL

    model = load_model(model_path)
    filters, decoder, step = ScipyFilters(model), NumpyDecoder(model), model.pipeline().step
    socket = zmq.Context.instance().socket(zmq.PUB)
    socket.bind(f"tcp://127.0.0.1:{port}")
    rows, stamps = np.empty((0, model.layout.channels)), np.empty(0)

    def decode(data, timestamps, _):
        nonlocal rows, stamps
        rows, stamps = np.concatenate([rows, data]), np.concatenate([stamps, timestamps])
        while len(rows) >= step:
            decoded = decoder(filters(rows[:step])).tolist()
            socket.send_json({"t_sample": stamps[step - 1], "t_sent": local_clock(), "decoded": decoded})
            rows, stamps = rows[step:], stamps[step:]
        return data, timestamps

    StreamLSL(bufsize=1, name=name).connect(acquisition_delay=0.001, timeout=30).add_callback(decode)
    threading.Event().wait()


if __name__ == "__main__":
    end_with_parent()
    main(*sys.argv[1:])
