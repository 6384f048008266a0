"""Diagnostics decide how long a default fit runs."""

import numpy as np
import pytest
from fits import PLANE, REGION
from helpers import ExponentialGamma, assert_same_draws

import cmix
from cmix.planning import mixture as planning
from cmix.planning.lengths import Schedule
from cmix.posterior import judged as judging
from cmix.posterior.stopping import settled_from, shortfall
from cmix.running import runs

MODEL = cmix.Mixture(cmix.GaussianNIW(), REGION)


@pytest.fixture
def too_short(monkeypatch):
    """A first comparison after 60 sweeps, at most 100 draws, and at most 400 sweeps."""
    monkeypatch.setattr(planning, "full_schedule", lambda *_: Schedule(100, 0, 2))
    monkeypatch.setattr(planning, "first_schedule", lambda *_: Schedule(60, 0, 1))


def sweeps_of(posterior):
    return posterior.settings["warmup"] + posterior.n_draws * posterior.settings["thin"]


# One chain in four that is off by s standard deviations gives an R-hat of sqrt(1 + 3 s^2 / 14).
@pytest.mark.parametrize(
    ("rows", "r_hat", "expected"), [(100, 1.005, True), (3, 1.03, True), (8, 1.03, False), (1, 1.08, False)]
)
def test_chains_agree_unless_many_rows_differ_or_one_differs_much(rows, r_hat, expected):
    values = np.random.default_rng(0).normal(size=(4, 5000, 100))
    values[0, :, :rows] += np.sqrt((r_hat**2 - 1) * 14 / 3)
    assert (shortfall(values) <= 1) == expected


def test_shards_may_differ_by_what_does_not_matter():
    values = np.random.default_rng(0).normal(size=(4, 200, 20)) + np.arange(4)[:, None, None]
    assert shortfall(0.002 * values) > 1 and shortfall(0.1 * values, sharded=True) > 1
    assert shortfall(0.002 * values, sharded=True) <= 1


def test_warm_up_takes_in_a_drift_and_nothing_else():
    values = np.random.default_rng(0).normal(size=(1, 2000, 20))
    drifting = values + np.clip(np.linspace(-8, 8, 2000), None, 0)[:, None]
    assert (settled_from(values), settled_from(drifting)) == (0, 1000)
    assert shortfall(values) <= 1 < shortfall(drifting)


def test_chains_that_disagree_run_to_the_limit_and_give_the_draws_of_their_settings(too_short, monkeypatch):
    monkeypatch.setattr(judging, "shortfall", lambda *_: 9)
    monkeypatch.setattr("cmix.posterior.base.unconverged", lambda *_: "they differ")
    monkeypatch.setattr(judging, "settled_from", lambda values: values.shape[1] // 4)
    with pytest.warns(cmix.ConvergenceWarning) as caught:
        posterior = MODEL.fit(PLANE, threshold=0.3, rng=0)
    assert [warning.category for warning in caught].count(cmix.ConvergenceWarning) == 1
    lengths = {name: posterior.settings[name] for name in ("warmup", "thin")}
    assert lengths["warmup"] > 100 and lengths["thin"] > 1 and posterior.n_draws <= 100
    assert 400 - 2 * lengths["thin"] < sweeps_of(posterior) <= 400
    explicit = MODEL.fit(PLANE, threshold=0.3, draws=posterior.n_draws + 3, rng=0, **lengths)
    longer = posterior.extend(3)
    np.testing.assert_allclose(longer.draws["threshold_bound"], explicit.draws["threshold_bound"])
    for name in set(explicit.draws) - {"threshold_bound"}:
        np.testing.assert_array_equal(longer.draws[name], explicit.draws[name], err_msg=name)


def test_the_length_follows_the_seed_and_not_the_threads(too_short):
    assert_same_draws(MODEL.fit(PLANE, rng=3, n_jobs=1), MODEL.fit(PLANE, rng=3, n_jobs=2))


def test_an_easy_fit_of_many_rows_stops_early():
    x = np.random.default_rng(0).normal(size=10_000)
    posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(1)).fit(x, rng=0)
    assert sweeps_of(posterior) < 5000


@pytest.mark.parametrize(
    ("family", "X"),
    [(cmix.NormalInverseGamma(), np.linspace(0.1, 2, 30)), (cmix.Normal(), [1.0]), (cmix.Normal(0, 1), [1.0, 2, 3])],
    ids=["easy", "one row", "nothing to learn"],
)
def test_a_cheap_fit_makes_many_draws_and_does_not_run_on(family, X):
    posterior = cmix.Mixture(family, weights=cmix.Dirichlet(2)).fit(X, rng=0)
    assert posterior.n_draws == 1000 and sweeps_of(posterior) == 13_000


@pytest.mark.parametrize(
    ("options", "sweeps"), [({"draws": 12}, 24), ({"warmup": 0}, 200), ({"thin": 1}, 100)], ids=str
)
def test_a_given_length_fixes_the_others(too_short, options, sweeps):
    assert sweeps_of(MODEL.fit(PLANE, rng=0, **options)) == sweeps


def test_truncated_components_keep_their_length(too_short):
    assert cmix.Mixture(MODEL.family, REGION, truncate="components").fit(PLANE, rng=0).n_draws == 100


def test_a_family_in_numpy_gets_one_thread_unless_told():
    problem = cmix.Mixture(ExponentialGamma(2, 1)).fit([1.0, 2], draws=2, warmup=0, chains=1, rng=0)._problem
    assert (problem.threads(None), problem.threads(2)) == (1, 2)


@pytest.mark.parametrize(("during", "kept"), [("the check", 60), ("the sweeps", 70)])
def test_ctrl_c_while_running_on_keeps_the_draws(too_short, monkeypatch, during, kept):
    schedule = runs._schedule

    def judged(posterior):
        if during == "the check":
            raise KeyboardInterrupt
        return posterior, 10

    def sweeps(problem, traces, until, *rest):
        schedule(problem, traces, until, *rest)
        if until == 70:
            raise KeyboardInterrupt

    monkeypatch.setattr(cmix.MixturePosterior, "_judged", judged)
    monkeypatch.setattr(runs, "_schedule", sweeps)
    with pytest.raises(KeyboardInterrupt) as caught:
        MODEL.fit(PLANE, rng=0)
    assert caught.value.posterior.n_draws == kept


@pytest.mark.parametrize(("n_rows", "apart", "agree"), [(1, 1.0, True), (20, 0.5, False), (200, 0.03, False)])
def test_shards_are_judged_by_the_mass_on_which_they_differ(n_rows, apart, agree):
    log_densities = np.random.default_rng(0).normal(0, 0.01, (4, 100, 200))
    log_densities[0, :, :n_rows] += apart
    assert (shortfall(log_densities, sharded=True) <= 1) == agree
