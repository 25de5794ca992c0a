"""What a forked command finds loaded. Nothing here may start a thread, or use LSL, ZeroMQ or Qt."""

import gc
from importlib import import_module

from bci_rt.cli.app import build_app
from bci_rt.engine.engine import Engine
from bci_rt.recording import Layout
from bci_rt.settings import load_config
from tests.costs import compile_in_turns

compile_in_turns()
import_module("bci_rt.node.run")
import_module("bci_rt.sim.live")
build_app()
Engine(load_config("ecog-pursuit"), Layout(1000, 16))
gc.freeze()
