"""A rounded value stands for an interval of the data's units."""

import numpy as np
import pytest
from helpers import assert_same_draws
from scipy import stats
from sklearn.datasets import load_wine

import cmix
from cmix.data.summary import summarise

SHORT = {"chains": 1, "warmup": 200, "draws": 100, "thin": 3, "rng": 0}
LOGGED = cmix.Transformed(cmix.NormalInverseGamma(), "log")
pytestmark = pytest.mark.filterwarnings("error::cmix.DataWarning")


def even(truth, n):
    return truth.ppf((np.arange(n) + 0.5) / n)


@pytest.mark.parametrize("family", [cmix.NormalInverseGamma(), cmix.GaussianDiagonal(), cmix.Normal()], ids=repr)
@pytest.mark.parametrize("shard_size", [None, 5000])
@pytest.mark.long_except("None-NormalInverseGamma()", "5000-Normal()")
def test_a_coarse_grid_does_not_widen_a_component(family, shard_size):
    rows = even(stats.norm(0.2, 0.7), 20_000).round()
    posterior = cmix.Mixture(family, weights=cmix.Dirichlet(1)).fit(rows, shard_size=shard_size, **SHORT)
    assert posterior.draws["sd"].mean() == pytest.approx(0.7, rel=0.01)


def test_counted_rows_on_a_grid_are_intervals_too():
    values, counts = np.unique(even(stats.norm(0.2, 0.7), 20_000).round(), return_counts=True)
    model = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1))
    assert model.fit(cmix.Observations(values, counts=counts), **SHORT).draws["sd"].mean() == pytest.approx(
        0.7, rel=0.01
    )


def test_one_rounded_column_of_two_keeps_its_covariance():
    true = np.random.default_rng(0).multivariate_normal([0, 0], [[0.5, 0.5], [0.5, 1]], 1500)
    rows = np.column_stack([true[:, 0].round(), true[:, 1]])
    posterior = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1)).fit(rows, **SHORT)
    assert posterior.draws["covariance"].mean(axis=(0, 1, 2)) == pytest.approx(np.cov(true.T), abs=0.03)


@pytest.mark.parametrize("n", [200, pytest.param(2000, marks=pytest.mark.long)])
def test_compass_points_about_the_end_of_the_turn(n):
    points = 45 * (np.degrees(even(stats.vonmises(4, 0.1), n)) / 45).round()
    posterior = cmix.Mixture(cmix.VonMises(360), weights=cmix.Dirichlet(1)).fit(points, **SHORT)
    assert posterior.draws["kappa"].mean() == pytest.approx(4, rel=0.06)


def test_whole_days_under_a_log_have_no_spikes(tmp_path):
    truth, days = stats.lognorm(0.9, scale=10), np.arange(2, 40, 0.5)
    posterior = cmix.Mixture(LOGGED).fit(even(truth, 600).round().clip(1), **SHORT)
    assert posterior.pdf(days) == pytest.approx(truth.pdf(days), rel=0.15)
    assert posterior.populations().n == 1
    posterior.save(tmp_path / "fit.cmix")
    assert_same_draws(cmix.load(tmp_path / "fit.cmix").extend(2), posterior.extend(2))


def test_favoured_round_numbers_are_wider_intervals():
    truth, ages = stats.norm(45, 12), np.arange(25, 66.0)
    rows = np.append(even(truth, 600).round(), 5 * (even(truth, 900) / 5).round())
    posterior = cmix.Mixture(cmix.NormalInverseGamma()).fit(rows, **SHORT)
    assert posterior.pdf(ages) == pytest.approx(truth.pdf(ages), rel=0.1)


def test_a_code_among_round_numbers_is_still_a_heap():
    truth = stats.norm(45, 12)
    rows = np.concatenate([even(truth, 600).round(), 5 * (even(truth, 900) / 5).round(), [-5] * 40])
    with pytest.warns(cmix.DataWarning, match="exactly -5 in 40 of 1,540 rows, far more"):
        cmix.Mixture(cmix.NormalInverseGamma()).fit(rows, chains=1, warmup=0, draws=1, thin=1)


def test_wine_has_no_heap_to_warn_of_and_stays_exact():
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(load_wine().data, chains=1, warmup=0, draws=1, thin=1)
    assert not posterior._data.summary.grids


def test_a_fine_grid_or_a_stated_scale_leaves_points():
    for sd, family in [(30, cmix.NormalInverseGamma()), (0.7, cmix.NormalInverseGamma(scale=1))]:
        assert not summarise(even(stats.norm(0, sd), 2000).round()[:, None], True, None, family._columns(1)).grids


def test_a_selection_model_says_how_to_pass_coarse_values():
    values, model = even(stats.norm(0.2, 0.7), 2000), cmix.SelectionModel(cmix.Normal(), cmix.Interval())
    model.fit(values.round(1), **SHORT)
    with pytest.warns(cmix.DataWarning, match=r"lower=X - 0.5, upper=X \+ 0.5"):
        model.fit(values.round(), **SHORT)
    posterior = model.fit(cmix.Observations(lower=values.round() - 0.5, upper=values.round() + 0.5), **SHORT)
    assert posterior.draws["sd"].mean() == pytest.approx(0.7, rel=0.02)
