"""Linear decoders on the features' past. Weighting comes first, so only a few sums need remembering."""

from bci_rt.arrays import Floats, Ints
from bci_rt.dsp import linear
from bci_rt.dsp.kernel import Call, Kernel
from bci_rt.dsp.workspace import STEPS, Workspace


def bind_lagged(
    space: Workspace, z: Floats, spans: Ints, gain: Floats, offset: Floats, out: Floats
) -> list[Call]:
    """out = offset + the sum over taps of `gain[tap]` · the sum of z over that tap's span of steps ago.

    `spans` is taps × (first, one past the last), and `gain` taps × outputs × rows × channels.
    """
    weights = space.padded(gain.reshape(-1, *gain.shape[2:]))
    projected = space.array(len(weights))
    ring = space.state(int(spans.max()), len(weights))
    return [
        linear.project.bind(weights, space.array(len(weights)), z, projected),
        add_lags.bind(space.clock, spans, projected, offset, ring, out),
    ]


@Kernel
def add_lags(clock: Ints, spans: Ints, projected: Floats, offset: Floats, ring: Floats, out: Floats) -> None:
    """Keep this step's taps · outputs `projected` values in `ring`, and sum each tap's over its span."""
    now = clock[STEPS] % len(ring)
    for index in range(len(projected)):
        ring[now, index] = projected[index]
    for index in range(len(out)):
        out[index] = offset[index]
    for tap in range(len(spans)):
        for lag in range(spans[tap, 0], spans[tap, 1]):
            slot = now - lag if lag <= now else now - lag + len(ring)
            for index in range(len(out)):
                out[index] += ring[slot, tap * len(out) + index]
