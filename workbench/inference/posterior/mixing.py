"""Whether chains have mixed: R-hat and effective sample sizes, as Vehtari and others (2021) define them.

Each function takes one quantity's draws, shape (chains, draws), and gives NaN if they are all equal or not finite.
"""

import math

import numpy as np

from workbench.base.arrays import Array


def r_hat(draws: Array) -> float:
    """The larger of the rank-normalised split R-hat and its folded form."""
    if not _varies(draws):
        return math.nan
    halves = _split(draws)
    variances = (_variances(_normal_scores(each)) for each in (halves, np.abs(halves - np.median(halves))))
    return max(math.sqrt(pooled / within) if within else math.inf for within, pooled in variances)


def bulk_size(draws: Array) -> float:
    return _effective_size(_normal_scores(_split(draws))) if _varies(draws) else math.nan


def tail_size(draws: Array) -> float:
    """The smaller of those of the 5% and 95% quantiles."""
    if not _varies(draws):
        return math.nan
    return min(_effective_size(1.0 * _split(draws <= each)) for each in np.quantile(draws, (0.05, 0.95)))


def _varies(draws: Array) -> bool:
    return bool(draws.shape[1] >= 4 and np.isfinite(draws).all() and np.ptp(draws) > 0)


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    from scipy.special import ndtri

    _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[places].reshape(draws.shape))


def _variances(draws: Array) -> tuple[float, float]:
    """Within the chains, and of all together."""
    return draws.var(axis=1, ddof=1).mean(), draws.var(axis=1).mean() + draws.mean(axis=1).var(ddof=1)


def _effective_size(draws: Array) -> float:
    """The autocorrelations are summed in pairs, for as long as those are positive and fall (Geyer 1992)."""
    (within, pooled), length = _variances(draws), draws.shape[1]
    if not pooled:
        return float(len(draws))
    spectra = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariances = np.fft.irfft((spectra * spectra.conj()).real.mean(axis=0))[:length] / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / pooled)
    pairs = correlations[0 : length - 1 : 2] + correlations[1::2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
