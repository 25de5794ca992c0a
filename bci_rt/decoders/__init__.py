"""Decoders. A new one is a module here and a line in the registry."""

from bci_rt.config.base import by_kind
from bci_rt.decoders import auto, csp, fourier, kalman, lda, regression

DECODERS = by_kind(
    auto.Auto,
    kalman.Kalman,
    regression.Regression,
    fourier.Fourier,
    csp.Csp,
    lda.Lda,
)
