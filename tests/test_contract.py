"""What every registered feature and decoder must do. A new one is tested here with its defaults."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bci_rt.decoders import DECODERS
from bci_rt.errors import InputError
from bci_rt.features import FEATURES
from bci_rt.model.channels import ChannelStats
from bci_rt.model.pipeline import Pipeline
from bci_rt.offline.contract import check_model, check_plugin, trained_on_noise
from bci_rt.recording import Layout
from bci_rt.settings import Recipe, load_config
from bci_rt.tasks import TASKS
from tests.toy import feature_values

RATE_HZ, STEP = 500, 20
BAND = {"band_hz": [20, 90]}
FEATURE_SETTINGS = {"spikes": BAND | {"threshold_sd": 1}}
FEATURE_FOR = {"fourier": "fourier"}
CASES = [(kind, "kalman") for kind in FEATURES] + [(FEATURE_FOR.get(kind, "raw"), kind) for kind in DECODERS]

each_case = pytest.mark.parametrize("case", dict.fromkeys(CASES), ids="-".join)


def table_of(kind):
    band = FEATURES[kind].model_fields.get("band_hz")
    return {"kind": kind} | (BAND if band and band.is_required() else {}) | FEATURE_SETTINGS.get(kind, {})


def recipe_of(feature, decoder="kalman"):
    tables = {"features.rate": False, "features.it": feature, "decoder.kind": decoder}
    return Recipe.of(load_config("binned", tables | {"step_ms": 1000 * STEP / RATE_HZ}))


@cache
def trained(case):
    recipe = recipe_of(table_of(case[0]), case[1])
    return trained_on_noise(recipe.features, recipe.decoder, RATE_HZ)


@pytest.mark.slow
@each_case
def test_it_keeps_the_contract(case):
    check_model(*trained(case))


@pytest.mark.slow
@each_case
@settings(max_examples=3)
@given(sizes=st.lists(st.integers(0, 90), min_size=1, max_size=12).filter(lambda sizes: sum(sizes) > 0))
def test_chunking_changes_no_bit(case, sizes):
    model, samples = trained(case)
    samples = samples[: 4 * RATE_HZ]
    cuts = np.cumsum(np.resize(sizes, len(sizes) * len(samples) // sum(sizes)))
    pipeline = model.pipeline()
    pieces = [pipeline.push(piece) for piece in np.split(samples, cuts)]
    assert np.concatenate(pieces).tobytes() == model.pipeline().push(samples).tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("kind", TASKS)
def test_a_task_keeps_the_contract(kind):
    check_plugin(TASKS[kind])


@pytest.mark.parametrize("case", CASES[len(FEATURES) :], ids="-".join)
def test_weights_of_another_shape_never_reach_a_kernel(case):
    model, samples = trained(case)
    output = model.pipeline().push(samples)
    for name, array in model.weights.items():
        broken = type(model)(**vars(model) | {"weights": {**model.weights, name: array[..., :-1]}})
        try:
            pipeline = broken.pipeline()
        except InputError:
            continue
        assert pipeline.push(samples).tobytes() == output.tobytes(), f"{name} is used unchecked"


def stated(kind):
    """The feature's stage, with steps of 10 ms."""
    recipe, layout = recipe_of(table_of(kind)).model_copy(update={"step_ms": 10}), Layout(RATE_HZ, 3)
    return Pipeline(recipe, ChannelStats.blank(recipe.signal, layout), layout).extractor.features["it"]


@pytest.mark.parametrize("kind", FEATURES)
def test_a_feature_is_blind_to_an_offset_once_warm_or_says_that_it_is_not(kind):
    x = np.random.default_rng(0).standard_normal((4 * RATE_HZ, 3))
    warm = int(np.ceil(stated(kind).warmup_s * 100)) + 1
    plain, shifted = (feature_values(table_of(kind), x + offset, RATE_HZ)[warm:] for offset in (0, 1000))
    assert np.allclose(shifted, plain, rtol=1e-7, atol=2e-3 * abs(plain).max()) != stated(kind).keeps_offset


@pytest.mark.parametrize("kind", sorted(set(FEATURES) - {"fourier", "savgol"}))
def test_a_feature_lags_by_what_it_states(kind):
    """The signal is a slow wave, or for what looks at a band, noise whose size follows that wave."""
    stage, table, rng = stated(kind), table_of(kind), np.random.default_rng(0)
    times_s = np.arange(20 * RATE_HZ) / RATE_HZ
    wave = np.sin(2 * np.pi * times_s)[:, None]
    if kind in ("slow", "mean") or stage.keeps_offset:
        x = wave + np.zeros(16)
    else:
        x = (1 + 0.5 * wave) * signal.lfilter([1, 0, -1], 1, rng.standard_normal((len(wave), 16)), axis=0)
    values = feature_values(table, x, RATE_HZ)[400:, -1]
    values = abs(values) if kind in ("waveform", "fir") else values
    phase = np.angle(1j * values.mean(axis=1) @ np.exp(-2j * np.pi * times_s[4::5][400:]))
    assert -phase / (2 * np.pi) == pytest.approx(stage.delay_s, abs=0.025)
