"""Whether the outliers of a fit are really its inliers' own scatter."""

from typing import NamedTuple

import numpy as np
from scipy import special

from cmix.description import Array

#: Where the error bars are right, chance gives this gain in log likelihood less than once in a thousand fits.
_CLEAR_GAIN = 5.0
_LEAST_POINTS = 4


class MissedScatter(NamedTuple):
    """A scatter that suits the points, and the share of outliers without it and with it."""

    scatter: float
    share_before: float
    share_after: float


def missed_scatter(
    residuals: Array, yerr: Array, scatter: float, fraction: Array, log_background: Array
) -> MissedScatter | None:
    """Compare some draws of a fit with the best larger scatter about their median curve.

    ``residuals`` and ``log_background`` are (draw, n), and ``fraction`` is (draw, 1).
    """
    log_likelihood, outliers = _score(residuals, np.hypot(yerr, scatter), fraction, log_background)
    n, before = len(yerr), outliers.mean()
    if not before >= _LEAST_POINTS:
        return None
    residual = np.median(residuals, axis=0)
    background = special.logsumexp(log_background, axis=0) - np.log(len(log_background))
    # The median absolute residual is 0.67 sd, and more where there are true outliers too.
    scatters = np.hypot(scatter, np.median(np.abs(residual)) * np.geomspace(0.2, 3, 25))
    fractions = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.999])[:, None]
    scores = np.array([_score(residual, np.hypot(yerr, value), fractions, background) for value in scatters])
    gains, counts = scores[:, 0] - log_likelihood.max(), scores[:, 1]
    best = np.unravel_index(gains.argmax(), gains.shape)
    if gains[best] >= _CLEAR_GAIN and before - counts[best] >= max(_LEAST_POINTS, before / 4):
        return MissedScatter(scatters[best[0]], before / n, counts[best] / n)
    # The background is itself a level curve with scatter. If it does as well alone, that is what it stands for.
    if before > max(n / 2, 2 * _LEAST_POINTS) and background.sum() > log_likelihood.mean() - _CLEAR_GAIN:
        return MissedScatter(float(residual.std()), before / n, 0.0)
    return None


def _score(residuals: Array, sd: Array, fraction: Array, log_background: Array) -> tuple[Array, Array]:
    """For each fraction: the log likelihood, and the expected number of outliers."""
    with np.errstate(all="ignore"):
        inlier = np.log(fraction / sd) - 0.5 * ((residuals / sd) ** 2 + np.log(2 * np.pi))
        outlier = np.log1p(-fraction) + log_background
        total = np.logaddexp(inlier, outlier)
        return total.sum(axis=1), np.exp(outlier - total).sum(axis=1)
