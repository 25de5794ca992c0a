"""Catch the firefly: a game that owns its task, and through which the decoder is calibrated.

In three terminals, from the folder that holds `examples`:

    bci-rt sim examples/game.toml
    bci-rt run examples/game.toml --display
    python examples/game.py [PORT]

The game only says where its target is. The node takes the first block as training data, fits a decoder,
and hands the cursor to the brain. The game plays on and need not know.
"""

import math
import random
import sys

from bci_rt import Client

RADIUS = 0.15
PATIENCE_S = 6.0


def place_firefly(node, cursor, score):
    firefly = cursor
    while math.dist(firefly, cursor) < 0.6:
        firefly = [random.uniform(-0.8, 0.8) for _ in cursor]
    reply = node.send("target", pos=firefly, radius=RADIUS, score=score)
    if not reply.ok:
        sys.exit(reply.message)
    return firefly


def play(node):
    score, firefly, leaves_s = 0, None, 0.0
    state = node.latest(timeout_s=60)
    while state is not None:
        if state.status == "ok":
            if firefly and math.dist(state.cursor.pos, firefly) <= RADIUS:
                score, firefly = score + 1, None
                print(f"Caught firefly {score} under {state.mode} control", flush=True)
            if firefly is None or state.t_sample > leaves_s:
                firefly, leaves_s = place_firefly(node, state.cursor.pos, score), state.t_sample + PATIENCE_S
        state = node.latest(timeout_s=5)
    print(f"The node has gone. Final score: {score}")


with Client(port=int(sys.argv[1]) if len(sys.argv) > 1 else 5555) as client:
    play(client)
