"""Real joysticks and wheels, put on LSL."""
