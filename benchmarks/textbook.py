"""Textbook decoders in numpy, scikit-learn and mne. They share no code with bci-rt."""

from itertools import combinations

import mne
import numpy as np
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler


def kalman(train, movement, test):
    """Wu et al. 2006, on centred data, started from the mean."""
    x, z = movement - movement.mean(axis=0), train - train.mean(axis=0)
    a, h = (LinearRegression(fit_intercept=False).fit(*pair).coef_ for pair in ((x[:-1], x[1:]), (x, z)))
    w, q = np.cov((x[1:] - x[:-1] @ a.T).T), np.cov((z - x @ h.T).T)
    evidence = h.T @ np.linalg.pinv(q, 1e-10, hermitian=True)
    state, covariance, states = np.zeros(len(a)), np.cov(x.T), []
    for observed in test - train.mean(axis=0):
        state, covariance = a @ state, a @ covariance @ a.T + w
        covariance = np.linalg.inv(np.linalg.inv(covariance) + evidence @ h)
        state = state + covariance @ evidence @ (observed - h @ state)
        states.append(state)
    return np.array(states) + movement.mean(axis=0)


def ridge(train, movement, test, bins=10):
    """Ridge regression on the last bins, each column's penalty chosen by contiguous training folds."""

    def history(features):
        padded = np.pad(scaler.transform(features), ((bins - 1, 0), (0, 0)))
        return np.hstack([padded[lag : lag + len(features)] for lag in range(bins)])

    scaler = StandardScaler().fit(train)
    x, penalties = history(train), np.logspace(2, 5, 7)
    guesses = np.array([cross_val_predict(Ridge(each), x, movement, cv=KFold(5)) for each in penalties])
    best = penalties[((guesses - movement) ** 2).mean(axis=1).argmin(axis=0)]
    return Ridge(best).fit(x, movement).predict(history(test))


def ecog_features(neural, rate_hz, bin_s):
    """Common average and notches; then the slow potential and the log power of beta and high gamma."""
    x = neural - neural.mean(axis=1, keepdims=True, dtype=float)
    x -= x[0]
    for hz in (50, 100, 150):
        x = signal.lfilter(*signal.iirnotch(hz, hz / 2, rate_hz), x, axis=0)
    size = round(bin_s * rate_hz)

    def binned(band_hz, order):
        y = signal.sosfilt(signal.butter(order, band_hz, "bandpass", fs=rate_hz, output="sos"), x, axis=0)
        return y[: len(y) // size * size].reshape(-1, size, y.shape[1])

    powers = [np.log((binned(band_hz, 4) ** 2).mean(axis=1)) for band_hz in ((13, 30), (70, 170))]
    return np.hstack([binned((0.1, 4), 2).mean(axis=1), *powers])


def epochs(neural, rate_hz, times_s, band_hz, offset_s, window_s):
    """Trials × channels × samples, causally filtered. A band from 0 is a low-pass."""
    edges, kind = (band_hz, "bandpass") if band_hz[0] else (band_hz[1], "lowpass")
    x = signal.sosfilt(signal.butter(4, edges, kind, fs=rate_hz, output="sos"), neural.astype(float), axis=0)
    starts = np.round((np.asarray(times_s) + offset_s) * rate_hz).astype(int)
    return x[starts[:, None] + np.arange(round(window_s * rate_hz))].swapaxes(1, 2)


def csp_lda(train, labels, test, shrinkage):
    """mne's CSP with 3 + 3 filters and LDA, for each pair of classes; then a vote."""
    classes = np.unique(labels)
    votes = np.zeros((len(test), len(classes)))
    for pair in combinations(classes, 2):
        csp = mne.decoding.CSP(6, reg=shrinkage, log=True, component_order="alternate", rank="full")
        inside = np.isin(labels, pair)
        with mne.use_log_level("error"):
            fitted = make_pipeline(csp, LinearDiscriminantAnalysis()).fit(train[inside], labels[inside])
            votes += fitted.predict(test)[:, None] == classes
    return classes[votes.argmax(axis=1)]
