"""CSP against mne's, and LDA against scikit-learn's."""

from dataclasses import replace
from itertools import combinations

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.preprocessing import StandardScaler

from bci_rt.decoders.csp import output_code
from bci_rt.errors import InputError
from bci_rt.recording import Marker
from bci_rt.settings import Recipe, load_config
from bci_rt.training.dataset import extract
from bci_rt.training.fit import fit
from tests.toy import FIXED, recording_of

RATE_HZ, WINDOW = 100, 40


def trials(classes, count=20, channels=10, louder=1.0, shifted=0.0, seed=0):
    """Trials × window × channels, and labels. In each class one hidden source is louder, or shifted."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(classes * count) % classes)
    own = (labels[:, None] % channels == np.arange(channels))[:, None]
    sources = rng.standard_normal((len(labels), WINDOW, channels)) * (1 + louder * own) + shifted * own
    mixing = np.random.default_rng(9).standard_normal((channels, channels)) * np.geomspace(1, 5, channels)
    return sources @ mixing, labels


def fitted(windows, labels, **decoder):
    plain = recording_of(windows.reshape(-1, windows.shape[2]), RATE_HZ)
    markers = tuple(Marker(index * WINDOW / RATE_HZ, str(label)) for index, label in enumerate(labels))
    config = load_config("binned", {"decoder": {"window_s": WINDOW / RATE_HZ, **decoder}} | FIXED)
    return fit(extract(Recipe.of(config), [replace(plain, markers=markers)]))[0]


def decisions(model, windows):
    return model.pipeline().push(windows.reshape(-1, windows.shape[2]))[WINDOW - 1 :: WINDOW, 1]


def directions(vectors):
    """Each at a length of 1, with its largest entry positive."""
    largest = np.take_along_axis(vectors, abs(vectors).argmax(axis=1)[:, None], axis=1)
    return vectors * np.sign(largest) / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("shrinkage", [0, 0.2])
def test_csp_has_mnes_filters_patterns_and_decisions(shrinkage):
    windows, labels = trials(2, count=60, louder=0.25)
    model = fitted(windows, labels, kind="csp", shrinkage=shrinkage)
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP(6, reg=shrinkage or None, log=True, component_order="alternate")
        powers = theirs.fit_transform(windows.swapaxes(1, 2), labels)
    alternate = [5, 0, 4, 1, 3, 2]
    for name in ("filters", "patterns"):
        ours = model.weights[name][0, 0, alternate]
        np.testing.assert_allclose(directions(ours), directions(getattr(theirs, f"{name}_")[:6]), atol=5e-3)

    unseen = trials(2, count=100, louder=0.25, seed=1)[0]
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(powers, labels)
    assert np.mean(decisions(model, unseen) == lda.predict(theirs.transform(unseen.swapaxes(1, 2)))) >= 0.96


def test_recursive_powers_decide_on_every_step_as_whole_windows_would():
    windows, labels = trials(5, louder=0.5)
    model, x = fitted(windows + 3, labels, kind="csp"), trials(5, seed=1)[0].reshape(-1, 10) + 3
    weights = model.weights
    units = (x - model.scaling[0, 0]) * model.scaling[0, 1] * weights["spread"][0] + weights["origin"][0]
    squares = np.einsum("cfn,tn->tcf", weights["filters"][:, 0], units) ** 2
    powers = np.log(np.lib.stride_tricks.sliding_window_view(squares, WINDOW, axis=0).mean(axis=-1))
    odds = np.einsum("tcf,cf->tc", powers, weights["discriminants"][:, 0]) + weights["offsets"]
    ours = model.pipeline().push(x)[:, 1]
    assert np.isnan(ours[: WINDOW - 1]).all()
    np.testing.assert_array_equal(ours[WINDOW - 1 :], (np.tanh(odds / 2) @ weights["code"].T).argmax(axis=1))


@pytest.mark.parametrize(("classes", "channels"), [(2, 2), (3, 4), (8, 10), (11, 17), (3, 70)])
def test_csp_tells_any_number_of_classes_apart(classes, channels):
    model = fitted(*trials(classes, channels=channels, louder=2), kind="csp", shrinkage=0)
    unseen, labels = trials(classes, channels=channels, louder=2, seed=1)
    assert np.mean(decisions(model, unseen) == labels) > 0.95


@pytest.mark.parametrize("kind", ["csp", "lda"])
def test_flat_and_copied_channels_and_two_trials_a_class_still_fit(kind):
    windows, labels = trials(3, count=2, louder=5, shifted=5)
    windows[..., 4], windows[..., 5] = 7, windows[..., 6]
    np.testing.assert_array_equal(decisions(fitted(windows, labels, kind=kind), windows), labels)


def test_eight_classes_have_inces_forty_contrasts():
    code = output_code(8)
    sides = {frozenset((tuple(np.flatnonzero(c > 0)), tuple(np.flatnonzero(c < 0)))) for c in code.T}
    assert code.shape == (8, 40) and len(sides) == 40
    assert {frozenset(((a,), (b,))) for a, b in combinations(range(8), 2)} < sides
    assert {frozenset(((0, 1), (4, 5))), frozenset(((1, 2, 3, 4), (0, 5, 6, 7)))} < sides


@given(st.integers(2, 64))
def test_the_code_treats_all_classes_alike(count):
    code = output_code(count)
    assert not code.sum(axis=0).any()
    assert np.ptp(abs(code).sum(axis=1)) == 0
    assert np.array_equal((code @ code.T).argmax(axis=1), np.arange(count))


@pytest.mark.parametrize("bins", [1, 4])
def test_lda_decides_as_scikit_learns(bins):
    windows, labels = trials(4, louder=0, shifted=0.2)
    unseen = trials(4, count=100, louder=0, shifted=0.2, seed=1)[0]
    x, other = (
        each.reshape(len(each), bins, -1, 10).mean(axis=2).reshape(len(each), -1)
        for each in (windows, unseen)
    )
    means = np.array([x[labels == label].mean(axis=0) for label in range(4)])
    scaler = StandardScaler().fit(x - means[labels])
    theirs = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.3).fit(scaler.transform(x), labels)
    ours = decisions(fitted(windows, labels, kind="lda", bins=bins, shrinkage=0.3), unseen)
    np.testing.assert_array_equal(ours, theirs.predict(scaler.transform(other)))


def test_lda_copes_with_more_values_than_trials():
    model = fitted(*trials(4, louder=0, shifted=2), kind="lda", bins=20)
    unseen, labels = trials(4, louder=0, shifted=2, seed=1)
    assert np.mean(decisions(model, unseen) == labels) > 0.9


def test_too_large_a_fit_is_refused():
    with pytest.raises(InputError, match=r"Lower decoder\.bins"):
        fitted(*trials(2, count=2, channels=300), kind="lda", bins=40)
    wide = np.random.default_rng(0).standard_normal((4, WINDOW, 6000))
    with pytest.raises(InputError, match="fewer features"):
        fitted(wide, [0, 1, 0, 1], kind="csp")


@pytest.mark.parametrize("channels", [4, 6, 7, 8])
@pytest.mark.parametrize("shrinkage", [0, 0.05])
def test_no_csp_filter_takes_what_an_average_reference_has_removed(channels, shrinkage):
    windows, labels = trials(3, channels=channels)
    windows -= windows.mean(axis=2, keepdims=True)
    weights = fitted(windows, labels, kind="csp", shrinkage=shrinkage).weights
    filters, covariance = weights["filters"][:, 0], weights["covariances"][:, 0].mean(axis=0)
    assert filters.shape[1] == min(6, channels)
    assert (filters @ covariance * filters).sum(axis=2).min() > 0.01
