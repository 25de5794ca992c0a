"""Sizes above anything real, beyond which input is refused before any memory is spent on it."""

MAX_CHANNELS = 16_384
MIN_RATE_HZ = 0.1
MAX_RATE_HZ = 200_000
MAX_WINDOW_S = 60.0
MAX_CLASSES = 64
MAX_AXES = 32
MAX_REGRESSORS = 4096
MAX_MESSAGE_BYTES = 64 * 1024
MAX_SETTINGS_BYTES = 1024**2
MAX_MODEL_BYTES = 512 * 1024**2
MAX_PIPELINE_BYTES = 2 * 1024**3
MAX_LOADED_BYTES = 2 * 1024**3
"""Of one array in a file that cannot be read in pieces."""
