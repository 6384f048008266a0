"""A regression whose slopes are known, and a count whose size never varies, are the plain models."""

import numpy as np
import pytest

import cmix
from cmix.posterior.diagnostics import ess

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning")
LENGTHS = {"draws": 1000, "warmup": 200, "thin": 2, "chains": 2, "threshold": np.inf, "n_jobs": 1, "rng": 0}


def assert_same_densities(one, other, at):
    for a, b in zip(*(np.moveaxis(np.exp(each.logpdf_draws(at)), 2, 0) for each in (one, other)), strict=True):
        assert abs(a.mean() - b.mean()) < 4.5 * np.sqrt(a.var() / ess(a) + b.var() / ess(b))


@pytest.mark.parametrize("errors", [cmix.NormalInverseGamma(), cmix.NormalInverseGamma(1, 1, 4, 2)], ids=repr)
def test_slopes_of_zero_give_the_plain_model(errors):
    rng = np.random.default_rng(0)
    z = rng.normal(5, 2, 12)
    y, weights = np.abs(z - 5 + rng.normal(size=12)), cmix.Dirichlet(2, 1.0)
    plain = cmix.Mixture(errors, cmix.Interval(0), weights).fit(y, **LENGTHS)
    regression = cmix.Mixture(cmix.Regression(errors, 0), cmix.Interval(0), weights).fit(y, covariates=z, **LENGTHS)
    assert_same_densities(plain, regression.given(40), [0.1, 1, 3])


@pytest.mark.parametrize(
    ("plain", "sized", "size"),
    [(cmix.PoissonGamma(), cmix.PoissonGamma(exposure="m"), 250), (cmix.BinomialBeta(9), cmix.BinomialBeta("m"), 9)],
    ids=["exposure", "trials"],
)
def test_one_size_for_all_gives_the_plain_model(plain, sized, size):
    counts = [0, 1, 1, 2, 0, 7, 8, 6]
    one = cmix.Mixture(plain).fit(counts, **LENGTHS)
    other = cmix.Mixture(sized).fit(counts, covariates={"m": np.full(8, size)}, **LENGTHS)
    assert_same_densities(one, other.given({"m": size}), [0, 4, 7])
