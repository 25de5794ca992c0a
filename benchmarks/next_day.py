"""The next day and a long day, in closed loop with the simulated subject.

python benchmarks/next_day.py [top_up hour]

Each seed is another brain. Settings were chosen on seeds below 200.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from adaptation import interval, ratio

from bci_rt import load_config, load_model
from bci_rt.offline.rehearse import rehearse
from bci_rt.storage.session.carry_over import carry_over

OVERNIGHT = {"over_s": 0.01, "gain": 0.2, "baseline": 0.2, "rotation_deg": 30, "lost": 0.05}
HOURLY = {"over_s": 3600, "gain": 0.3, "baseline": 0.3, "rotation_deg": 120, "scatter_deg": 60, "lost": 0.1}


def first_day(preset, seed):
    """The last block of the preset's own protocol, and the model that played it."""
    with TemporaryDirectory() as folder:
        summary = rehearse(load_config(preset, {"sim.seed": seed}), seed, record=Path(folder))
        return summary["blocks"][-1], load_model(carry_over(Path(summary["recording"])).model)


def top_up():
    for preset, seeds in (("ecog-pursuit", range(200, 210)), ("utah-spikes", range(200, 203))):
        rows = []
        for seed in seeds:
            block, model = first_day(preset, seed)
            row = [block["hits_per_min"]]
            for drift, seconds in (({}, 15), (OVERNIGHT, 0), (OVERNIGHT, 15), (OVERNIGHT, 60)):
                config = load_config(
                    preset, {"sim.seed": seed, "sim.drift": drift, "adapt.top_up_s": seconds}
                )
                row.append(rehearse(config, seed + 1000, model)["blocks"][-1]["hits_per_min"])
            rows.append(row)
        first, *later = np.transpose(rows)
        print(f"{preset}, {len(seeds)} seeds: {first.mean():.1f} hits a minute on the first day. Share kept:")
        names = "15 s top-up", "drift, frozen", "drift, 15 s top-up", "drift, 60 s top-up"
        for name, hits in zip(names, later, strict=True):
            print(f"  {name:22}{interval(ratio, hits, first, form='.0%')}", flush=True)


def hour():
    """The subject follows the grid's targets, of which adaptation is told nothing."""
    free = {"adapt.enabled": True, "adapt.learn_from": "selections", "sim.drift": HOURLY}
    print("utah-grid, bits a second in each ten minutes")
    for seed in range(200, 202):
        model = first_day("utah-grid", seed)[1]
        for name, changes, count in (
            ("no drift", {}, 1),
            ("frozen", {"sim.drift": HOURLY}, 6),
            ("free", free, 6),
        ):
            blocks = [{"mode": "brain", "seconds": 600}] * count
            config = load_config("utah-grid", {"sim.seed": seed, "blocks": blocks, **changes})
            rates = [block["bits_per_s"] for block in rehearse(config, seed + 1000, model)["blocks"]]
            print(f"  seed {seed}, {name:10}", *(f"{rate:.2f}" for rate in rates), flush=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (top_up, hour)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from: {', '.join(parts)}.")
    print("Simulated")
    for name in sys.argv[1:] or parts:
        parts[name]()
