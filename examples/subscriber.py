"""Print the cursor, with nothing but pyzmq: python subscriber.py [PORT]"""

import sys

import zmq

port = int(sys.argv[1]) if len(sys.argv) > 1 else 5555
states = zmq.Context().socket(zmq.SUB)
states.conflate = True  # Keep only the newest state. This must be set before connecting.
states.subscribe(b"")
states.connect(f"tcp://127.0.0.1:{port}")

while True:
    if not states.poll(1000):
        print("no node", flush=True)
        continue
    state = states.recv_json()
    print(state["seq"], state["status"], *(f"{value:+.3f}" for value in state["cursor"]["pos"]), flush=True)
