"""Geweke's test for regressions: parameters and rows have one joint law, whether the parameters made the rows or a
chain drew them afterwards. The rows are so few that a chain forgets its start.
"""

import os

import numpy as np
import pytest
from generative import Measure, family_prior
from numpy import inf
from scipy import stats

import cmix
from cmix.data.dataset import read_data
from cmix.data.domain import Domain
from cmix.layouts import Layout
from cmix.planning.arguments import Lengths
from cmix.planning.mixture import plan_mixture

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]

REPLICATES = int(os.environ.get("CMIX_REPLICATES", 200))
Z = np.array([0.0, 0.5, 0.5, 1, 2, 2, 2.5])
OPENS = np.array([-inf, -0.5, 0.5, -inf, 0, 1, 0.5])
ERRORS, SLOPES = cmix.NormalInverseGamma(stats.norm(0.5, 0.5), 2, 4, 3), stats.norm(0.2, 0.4)
PLAN = {
    "chains": 1,
    "threshold": inf,
    "n_rejected": None,
    "max_proposals": None,
    "split_merge": True,
    "overrelax": True,
}


def simulate(model, windows, groups, rng):
    """The (intercept, sd, slope) of a point that is drawn after the rows, and those rows."""
    _, draw_errors, _ = family_prior(ERRORS, rng)
    shared = SLOPES.rvs(random_state=rng)

    def draw_theta(rng):
        return np.append(draw_errors(rng), shared if model.family.shared else SLOPES.rvs(random_state=rng))

    measure, y = Measure(model.weights, draw_theta, rng), np.full(len(Z), -inf)
    if groups is not None:
        measure.divide(2, model.group_concentration)
    for i, z in enumerate(Z):
        while not y[i] > (OPENS[i] if windows else -inf):
            intercept, sd, slope = measure.theta[measure.pick_for(None if groups is None else groups[i])]
            y[i] = rng.normal(intercept + slope * z, sd)
    theta = measure.theta[measure.pick()]
    return theta, cmix.Observations.censored(np.minimum(y, 2), right=y > 2, window=(OPENS, inf) if windows else None)


def drawn_afterwards(model, rows, groups, sampler, key):
    """The same for each of a chain's draws, with the weight that each has."""
    data = read_data(rows, Domain(model.family, None), mixture=True, outside="raise", groups=groups, covariates=Z)
    layout = Layout(model, data, plan_mixture(model, data, Lengths(40, 30, 3), sampler=sampler, **PLAN))
    chain = layout.build(key)
    layout.start(chain, key)
    chain.advance(150, inf)
    draws, kernel = chain.collect(), layout.family()
    atoms, records = layout.atoms(draws["atoms"]), layout.records(draws["rows"])
    named = kernel.unpack(atoms["theta"])
    if model.family.shared:
        named["slopes"] = np.repeat(kernel.unpack_hyper(records["hyper"])["slopes"], records["n_atoms"].astype(int), 0)
    return (named["intercept"], named["sd"], named["slopes"][:, 0]), atoms["weight"]


def features(theta, rows):
    intercept, sd, slope = theta
    y = np.minimum(rows.lower[:, 0], 2)
    misfit = np.tanh((y - np.multiply.outer(slope, Z) - np.expand_dims(intercept, -1)) / np.expand_dims(sd, -1))
    own = [intercept, np.log(sd), slope, slope**2, slope * intercept]
    return np.array([*own, misfit.mean(axis=-1), (misfit**2).mean(axis=-1), misfit @ (Z - Z.mean())])


@pytest.mark.parametrize(
    ("shared", "windows", "grouped", "sampler"),
    [
        (True, True, False, "auto"),
        (True, False, False, "crp"),
        (False, True, False, "auto"),
        (True, True, True, "auto"),
    ],
    ids=["shared in windows", "restaurant", "own in windows", "groups"],
)
def test_a_regression_keeps_the_joint_law(shared, windows, grouped, sampler):
    model = cmix.Mixture(
        cmix.Regression(ERRORS, SLOPES, shared), None, cmix.DirichletProcess(1.0), group_concentration=2
    )
    rng, groups, gaps = np.random.default_rng(0), np.arange(len(Z)) % 2 if grouped else None, []
    for key in range(REPLICATES):
        truth, rows = simulate(model, windows, groups, rng)
        theta, weight = drawn_afterwards(model, rows, groups, sampler, key)
        gaps.append(features(theta, rows) @ weight / weight.sum() - features(truth, rows))
    assert np.abs(stats.ttest_1samp(gaps, 0).statistic).max() < 4
