"""The centre and the scale of the default priors come from the cells as they were observed."""

import numpy as np
import pytest
from scipy import optimize, stats

import cmix
from cmix.data.dataset import read_data
from cmix.data.domain import Domain

LOGGED = cmix.Transformed(cmix.NormalInverseGamma(), "log")
VALUES = np.random.default_rng(0).normal(5, 2, 2000)


def spread_of(rows, family=None, mixture=True):
    domain = Domain(family or cmix.GaussianNIW(), None)
    summary = read_data(rows, domain, mixture=mixture, outside="raise").summary.working
    return np.column_stack([summary.center, summary.scale]).squeeze()


@pytest.mark.parametrize("mixture", [True, False])
def test_a_test_that_was_stopped_early(mixture):
    limit = np.quantile(VALUES, 0.07)
    expected = stats.norm.fit(stats.CensoredData.right_censored(VALUES.clip(max=limit), limit < VALUES))
    rows = cmix.Observations.clipped(np.exp(VALUES), upper=np.exp(limit))
    # The weak prior that keeps the fit finite may move it by half a standard error.
    assert spread_of(rows, LOGGED, mixture) == pytest.approx(expected, abs=0.08)


def test_coarse_bins_whose_last_edge_stands_for_infinity():
    counts, edges = np.histogram(VALUES, [-20, 3, 6, 1e9])
    expected = stats.norm.fit(stats.CensoredData(interval=np.repeat([[-20, 3], [3, 6], [6, np.inf]], counts, axis=0)))
    assert spread_of(cmix.Observations.from_histogram(counts, edges)) == pytest.approx(expected, rel=0.01)


def test_errors_are_taken_out():
    sd = np.geomspace(0.5, 20, len(VALUES))
    measured = np.random.default_rng(1).normal(VALUES, sd)
    best = optimize.minimize(lambda p: -stats.norm.logpdf(measured, p[0], np.hypot(p[1], sd)).sum(), [5, 2]).x
    assert spread_of(cmix.Observations(measured, sd=sd)) == pytest.approx(best, rel=0.01)


def test_missing_cells_and_thin_intervals_leave_the_moments():
    moments = [VALUES[:9].mean(), VALUES[:9].std()]
    assert spread_of(cmix.Observations(lower=VALUES[:9], upper=VALUES[:9] + 1e-9)) == pytest.approx(moments)
    table = np.column_stack([np.append(VALUES[:9], [np.nan] * 91), VALUES[100:200]])
    assert spread_of(cmix.Observations(table))[0] == pytest.approx(moments)


def test_a_wild_limit_is_left_out():
    rows = cmix.Observations(lower=np.append(VALUES, 1e9), upper=np.append(VALUES, np.inf))
    assert spread_of(rows) == pytest.approx([VALUES.mean(), VALUES.std()])


def test_rows_that_bound_nothing_still_give_a_scale():
    center, scale = spread_of(cmix.Observations(lower=np.full(50, 100.0)))
    assert 100 < center < 2000
    assert 10 < scale < 1000
