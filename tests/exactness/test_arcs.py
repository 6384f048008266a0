"""Arcs over the end of the turn, against quadrature of scipy's von Mises density."""

import numpy as np
import pytest
from helpers import QUICK
from numpy import inf
from numpy.testing import assert_allclose
from scipy import stats

import cmix
from cmix import Observations

GRID = (np.arange(960) + 0.5) / 40
NIGHT = cmix.Interval(19, 24) | cmix.Interval(0, 3)
REGIONS = {"none": None, "day": cmix.Interval(0, 24), "two pieces": cmix.Interval(1, 23), "night": NIGHT}
#: Arcs that no start of the turn could all avoid, and how often each was seen.
LOWER, UPPER, COUNTS = np.array([22, 20, 23, 2, 21, 12]), np.array([6, 2, 2, 22, 23, 2]), np.array([4, 3, 3, 1, 2, 1])
ROWS, FAMILY = Observations(lower=LOWER, upper=UPPER, counts=COUNTS), cmix.VonMises(24, shape=4, rate=2)
WITHIN = (GRID - LOWER[:, None]) % 24 < (UPPER - LOWER)[:, None] % 24


def heights(mean, kappa, region):
    """Each component's density on the grid, normalised on the region."""
    f = stats.vonmises.pdf((GRID - np.ravel(mean)[:, None]) * np.pi / 12, np.ravel(kappa)[:, None])
    f *= 1 if region is None else region.contains(GRID)
    return f / f.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.long_except("night")
def test_the_posterior_of_one_component(name):
    region = REGIONS[name]
    mean, kappa = (axis.ravel() for axis in np.meshgrid(np.arange(48) / 2, (np.arange(40) + 0.5) / 4))
    weight = stats.gamma.pdf(kappa, 4, scale=0.5) * ((heights(mean, kappa, region) @ WITHIN.T) ** COUNTS).prod(axis=1)
    model = cmix.Mixture(FAMILY, region, cmix.Dirichlet(1))
    draws = model.fit(ROWS, threshold=inf, **QUICK | {"draws": 1500, "thin": 2}).draws
    for f in (lambda m, k: k, lambda m, k: np.sin(m * np.pi / 12), lambda m, k: np.cos(m * np.pi / 12)):
        batches = f(draws["mean"], draws["kappa"]).reshape(30, -1).mean(axis=1)
        assert abs(batches.mean() - np.average(f(mean, kappa), weights=weight)) < 4 * stats.sem(batches)


@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.long_except("two pieces")
def test_an_arcs_likelihood_and_its_imputed_values(name):
    posterior = cmix.Mixture(FAMILY, REGIONS[name], cmix.Dirichlet(1)).fit(ROWS, **QUICK | {"draws": 100})
    f = heights(posterior.draws["mean"], posterior.draws["kappa"], REGIONS[name])
    assert_allclose(posterior.pdf(ROWS), (f @ WITHIN.T).mean(axis=0), rtol=0.01)
    values = posterior.impute(0)
    assert ((values >= 0) & (values <= 24) & ((values - LOWER) % 24 <= (UPPER - LOWER) % 24)).all()
    after = (f @ (WITHIN[0] & (GRID < 12)) / (f @ WITHIN[0])).mean()
    assert abs((values[:, 0] < 12).mean() - after) < 4 * np.sqrt(after * (1 - after) / len(values))


def test_an_arc_may_be_spelled_in_any_turn_and_beside_other_columns():
    family = cmix.Independent(FAMILY, cmix.Normal(0, 1))
    rows = Observations(lower=np.c_[LOWER, np.zeros(6)], upper=np.c_[UPPER, np.ones(6)])
    posterior = cmix.Mixture(family, cmix.Box([0, -9], [24, 9]), background=0.2).fit(rows, **QUICK)
    arcs = Observations(
        lower=[[22, 0], [-2, 0], [22, 0], [22, 0], [0, 0]], upper=[[6, 1], [6, 1], [30, 1], [24, 1], [6, 1]]
    )
    *whole, before, after = posterior.pdf(arcs)
    assert_allclose(whole, before + after, rtol=0.01)


@pytest.mark.parametrize(
    ("rows", "family", "message"),
    [
        (Observations(lower=[22], upper=[6]), cmix.Normal(), "row 0.*wrong order"),
        (Observations([23], window=(22, 6)), FAMILY, "window of row 0 crosses.*start"),
        (Observations(lower=[22], upper=[6], window=(1, 23)), FAMILY, "two arcs"),
    ],
)
def test_what_is_no_single_arc_is_refused(rows, family, message):
    with pytest.raises(cmix.InputError, match=message):
        cmix.Mixture(family).fit(rows, **QUICK)
