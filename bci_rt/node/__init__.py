"""The live process: inlets, loop, health, recorder and control."""
