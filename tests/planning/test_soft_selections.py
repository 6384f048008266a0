"""Behind a known soft selection, the automatic threshold is high enough, or says that it is not."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import cmix

SHORT = {"chains": 1, "warmup": 360, "draws": 50, "thin": 8, "rng": 0}


def selected(n, dim, location, slope):
    """Standard normal rows whose first column passed a probit, by inverting its tabulated distribution."""
    grid, rng = np.linspace(-6, 10, 10_001), np.random.default_rng(0)
    below = np.cumsum(stats.norm.pdf(grid) * special.ndtr(slope * (grid - location)))
    return np.column_stack([np.interp(rng.random(n), below / below[-1], grid), rng.normal(size=(n, dim - 1))])


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(("location", "slope"), [(1, 2), (2, 2), (2.3, 2), (2, 8)])
@pytest.mark.long_except("2-2-1")
def test_the_default_fits_as_well_as_a_high_threshold(location, slope, dim):
    X = selected(2000, dim, location, slope)
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Probit(location, slope, direction=np.eye(dim)[0]))
    with warnings.catch_warnings(action="error", category=cmix.ThresholdWarning):
        default = model.fit(X, **SHORT)
    assert default.logpdf(X).mean() > model.fit(X, threshold=50, **SHORT).logpdf(X).mean() - 0.005
    if dim == 1:
        assert stats.kstest(X[:, 0], default.cdf).pvalue > 0.05


def test_a_threshold_that_cannot_rise_far_enough_warns():
    with pytest.warns(cmix.ThresholdWarning, match="threshold=128 bound"):
        cmix.Mixture(cmix.GaussianNIW(), cmix.Probit(6, 1)).fit(selected(100, 1, 6, 1), **SHORT)
