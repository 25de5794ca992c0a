"""The kernels are vectorised, need no compiling once samples flow, and are right on other processors."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

from bci_rt import train
from bci_rt.dsp import admission, filters, linear, reference, simd, spikes
from tests.toy import feature_values, samples_of, tuned, untuned

x86 = pytest.mark.skipif(
    platform.machine().lower() not in ("x86_64", "amd64"), reason="needs an x86 processor"
)


def outputs():
    neural = np.random.default_rng(0).normal(100, 20, (3000, 32)).astype(np.int16)
    cleaned = {"reference": "average"}
    power = feature_values({"kind": "power", "band_hz": [70, 170]}, neural, 1000, cleaned)
    levels = np.full(32, -20.0)
    single = feature_values({"kind": "spikes"}, neural, 30_000, cleaned, levels)
    double = feature_values({"kind": "spikes"}, neural, 30_000, cleaned | {"mains_hz": 50}, levels)
    assert double[:, 0].min() > 0
    return power, single[:, 1], double


@pytest.mark.slow
@x86
def test_the_hot_kernels_use_packed_arithmetic():
    clock, rows, single = np.zeros(6, int), np.zeros((4, 16)), np.zeros((4, 16), "f4")
    cube, spans = np.zeros((1, 2, 16)), np.zeros((1, 2), int)
    bits = single.astype("i4")
    for kernel, arguments in {
        admission.admit: (single.astype("i2"), clock, single, single),
        reference.subtract_average: (clock, spans, rows, rows, rows[0], rows),
        filters.sections: (clock, rows, rows, cube, rows, rows),
        spikes.spike_band: (clock, single, single, single[0], single[None], single, bits, single[0]),
        linear.project: (cube, rows[0], rows, rows[0]),
    }.items():
        kinds = re.findall(r"\bv?(?:add|sub|mul|fn?m(?:add|sub)\d+)([ps])[sd]\b", kernel.assembly(arguments))
        assert kinds.count("p") > 0.6 * len(kinds) > 0, kernel.function.__name__


def outputs_on(processor, features, folder):
    imports = f"import gc; gc.disable(); import sys, numpy, {__name__} as test"  # Compiling is quicker so.
    script = f"{imports}; numpy.savez(sys.argv[1], *test.outputs())"
    other = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features}
    subprocess.run(
        [sys.executable, "-c", script, folder / "out"], env=other, cwd=Path(__file__).parents[2], check=True
    )
    with np.load(folder / "out.npz") as theirs:
        return list(theirs.values())


@pytest.mark.slow
@x86
def test_a_processor_with_no_avx_gives_the_same_values(tmp_path):
    for ours, theirs in zip(outputs(), outputs_on("x86-64", "", tmp_path), strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=1e-4)


@pytest.mark.parametrize(
    ("triple", "features", "single_lanes", "double_lanes"),
    [
        ("x86_64-unknown-linux-gnu", "+avx,+avx2,+avx512f", 16, 16),
        ("x86_64-pc-windows-msvc", "+avx,+avx2,-avx512f", 8, 4),
        ("x86_64-unknown-linux-gnu", "", 4, 2),
        ("arm64-apple-darwin", "", 8, 4),
    ],
)
def test_narrow_vectors_follow_the_registers(triple, features, single_lanes, double_lanes):
    assert simd.lanes_for(triple, features, 4) == single_lanes
    assert simd.lanes_for(triple, features, 8) == double_lanes


def test_nothing_compiles_once_samples_flow():
    recording = tuned(10, 500)
    pipeline = train(untuned(), recording).pipeline()
    with event.install_recorder("numba:compile") as compiled:
        for dtype in ("i2", "i4", "f4", "f8", "u1"):
            assert len(pipeline.push(samples_of(recording)[:500].astype(dtype))) == 100
    assert not compiled.buffer
