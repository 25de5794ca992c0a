"""Small recordings whose answer is known."""

import numpy as np
from scipy import ndimage

from bci_rt.recording import Layout, Marker, Movement, Recording

RATE_HZ = 20.0


def recording_of(neural, rate_hz=RATE_HZ, names=None, **parts):
    layout = Layout(rate_hz, neural.shape[1], names)
    return Recording("made.npz", layout, len(neural), lambda start, stop: neural[start:stop], **parts)


def rates(seed, steps=1200, dims=2, gain=1.0, lead=0):
    """Six channels of noise. The first `dims` also hold the velocity of `lead` steps later."""
    rng = np.random.default_rng(seed)
    velocity = 4 * ndimage.gaussian_filter1d(rng.normal(size=(steps, dims)), 3, axis=0)
    neural = rng.normal(size=(steps, 6))
    neural[:, :dims] += gain * np.roll(velocity, -lead, axis=0)
    return recording_of(neural, movement=Movement(np.arange(steps) / RATE_HZ, None, velocity))


def trials(seed, labels="abcd", each=15, gain=2.0):
    """A trial a second. Channel n is raised for the first half second of the nth letter's trials."""
    rng = np.random.default_rng(seed)
    order = np.concatenate([rng.permutation(list(labels)) for _ in range(each)]).tolist()
    neural = rng.normal(size=(20 * len(order) + 40, 6))
    for index, label in enumerate(order, 1):
        neural[20 * index : 20 * index + 10, ord(label) - ord("a")] += gain
    return recording_of(neural, markers=tuple(Marker(float(t), label) for t, label in enumerate(order, 1)))


def save(recording, path):
    arrays = {"neural": recording.read(0, recording.samples), "neural_rate": recording.layout.rate_hz}
    if recording.movement:
        arrays["velocity"] = recording.movement.velocity
    if recording.markers:
        arrays["event_times"], arrays["event_labels"] = zip(*recording.markers, strict=True)
    np.savez(path, **arrays)
    return path
