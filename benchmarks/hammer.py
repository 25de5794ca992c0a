"""Hammer 2016's population model and Hammer 2013's copy-plus-noise model, beside the papers' results.

Everything here is simulated. Run it as `python benchmarks/hammer.py`.
"""

import numpy as np
from scipy import signal, stats

from bci_rt.analysis.phase import FORMS, decode_by_frequency
from bci_rt.analysis.statistics import discoveries
from bci_rt.cli.output import print_table
from bci_rt.sim.hammer import SPEEDS, Population, copy_plus_noise, road
from bci_rt.training.truth import derivative

SIZES = [digit * 10**power for power in range(6) for digit in range(1, 10)]
"""The paper's grid of population sizes."""
SIMULATIONS, REPEATS = 100, 5
RATE_HZ, KEPT_HZ, SECONDS = 500, 50, 1200
PAPER_2013 = {"both": 0.54, "phase": 0.46, "magnitude": 0.16}

WHY_2016 = """\
The two SNRs are equal where N²·S²·var(speed) = N·V²·mean(speed)²/2, whatever the noise. That is the
"closed form". The paper's reversal point is the first size at which a rank-sum test over 100 simulations
favours speed, which needs a margin beyond equality and varies from run to run. Its stated grid goes from
100 straight to 200, so its 160 is no single run on that grid. Averaging or smoothing such runs would give
about that, while a finer grid gives less; the paper does not say what it did.
Its 10,000 is where the curves of its figure cross, and so belongs beside the closed form.
"""
WHY_2013 = """\
In this model each frequency's r is sqrt(P / (P + noise)) for the copied variable's power P, so the profile
peaks where that variable's spectrum does. The paper copied its subjects' steering, which is not public.
Here the car keeps exactly to the road. People smooth the road: their velocity's autocorrelation fell to
0.5 at 0.2 s, and this one's does so at {half_s:.2f} s, so our peak lies at the top of their range.
The paper's scores are those of real ECoG, so only their order is comparable: it gives none for the model.
A copy's magnitude is the same for left and right, so in the model it tells nothing.
"""


def reversal(speed_gain, sizes, rng):
    """The paper's procedure: the first size at which speed's SNR is significantly the greater."""
    p = []
    for neurons in sizes:
        speed, direction = np.transpose(
            [Population(neurons, speed_gain).snr(rng) for _ in range(SIMULATIONS)]
        )
        test = stats.ranksums(speed, direction)
        p.append(test.pvalue if test.statistic > 0 else 1.0)
    return sizes[discoveries(np.array(p)).argmax()]


def population(rng):
    rows = []
    for speed_gain, paper in ((0.1, 160), (0.01, 10_000)):
        fine = [round(step / speed_gain**2 / 10) for step in range(1, 41)]
        runs = [sorted(reversal(speed_gain, sizes, rng) for _ in range(REPEATS)) for sizes in (SIZES, fine)]
        equal = np.mean(SPEEDS) ** 2 / (2 * speed_gain**2 * np.var(SPEEDS))
        rows.append([speed_gain, paper, *(", ".join(map(str, run)) for run in runs), f"{equal:.0f}"])
    columns = ["S", "paper", "runs on the paper's grid", "runs on a finer grid", "closed form"]
    print_table(columns, rows, "Neurons at which speed overtakes direction")
    print(WHY_2016)


def decode(form, movement, rng, **window):
    """From one channel that is a noisy copy, at the paper's rate, and then brought down to save time."""
    pair = np.hstack([copy_plus_noise(movement, rng), movement])
    channel, truth = np.hsplit(signal.resample_poly(pair, KEPT_HZ, RATE_HZ, axis=0), 2)
    rows = np.arange(0, len(truth), KEPT_HZ // 10)
    return decode_by_frequency(form, channel, truth, rows, 1 / KEPT_HZ, **window)


def copies(rng):
    position = road(SECONDS, RATE_HZ, rng)[:, None]
    velocity = derivative(position, 1 / RATE_HZ)
    variables = {
        "position": position,
        "velocity": velocity,
        "acceleration": derivative(velocity, 1 / RATE_HZ),
    }
    profiles = {name: decode("both", v, rng, window_s=5.0, bins=21) for name, v in variables.items()}
    frequencies_hz = profiles["velocity"].frequencies_hz
    rows = [
        [f"{hz:.1f}", *(f"{p.by_frequency[i]:.2f}" for p in profiles.values())]
        for i, hz in enumerate(frequencies_hz)
    ]
    rows.append(["peak (Hz)", *(f"{frequencies_hz[p.by_frequency.argmax()]:.1f}" for p in profiles.values())])
    rows.append(["paper (Hz)", "", "0.5 to 1.0", ""])
    print_table(["Hz", *variables], rows, "r at each frequency, from a noisy copy")

    rows = [[form, PAPER_2013[form], f"{decode(form, velocity, rng).whole:.2f}"] for form in FORMS]
    print_table(["descriptors", "paper, real ECoG", "model"], rows, "r of velocity")
    lagged = signal.correlate(velocity[:, 0], velocity[:, 0])[len(velocity) - 1 :]
    print(WHY_2013.format(half_s=np.argmax(lagged < lagged[0] / 2) / RATE_HZ))


if __name__ == "__main__":
    population(np.random.default_rng(2016))
    copies(np.random.default_rng(2013))
