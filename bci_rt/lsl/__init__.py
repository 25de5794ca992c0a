"""Lab Streaming Layer, in and out."""

from bci_rt.lsl.library import require_liblsl

require_liblsl()
