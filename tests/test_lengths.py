"""A default fit runs on while its chains disagree."""

import numpy as np
import pytest
from helpers import assert_same_draws
from models import PLANE, REGION

import cmix
from cmix.posterior.diagnostics import chains_agree
from cmix.running import runs

MODEL = cmix.Mixture(cmix.GaussianNIW(), REGION)


@pytest.fixture
def too_short(monkeypatch):
    monkeypatch.setattr(cmix.planning.mixture, "_default_lengths", lambda *_: (12, 0, 1))


# One chain in four that is off by s standard deviations gives an R-hat of sqrt(1 + 3 s^2 / 14).
@pytest.mark.parametrize(
    ("rows", "r_hat", "expected"), [(100, 1.005, True), (3, 1.03, True), (8, 1.03, False), (1, 1.08, False)]
)
def test_chains_agree_unless_many_rows_differ_or_one_differs_much(rows, r_hat, expected):
    values = np.random.default_rng(0).normal(size=(4, 5000, 100))
    values[0, :, :rows] += np.sqrt((r_hat**2 - 1) * 14 / 3)
    assert chains_agree(values) == expected


def test_one_chain_is_compared_with_itself():
    values = np.random.default_rng(0).normal(size=(1, 2000, 20))
    assert chains_agree(values)
    assert not chains_agree(values + np.linspace(0, 2, 2000)[:, None])


def test_chains_that_disagree_run_twice_as_long_and_then_warn(too_short):
    with pytest.warns(cmix.ConvergenceWarning) as caught:
        posterior = MODEL.fit(PLANE, rng=0)
    assert [warning.category for warning in caught].count(cmix.ConvergenceWarning) == 1
    assert_same_draws(posterior, MODEL.fit(PLANE, draws=24, rng=0))


def test_a_fit_stops_once_its_chains_agree(too_short, monkeypatch):
    monkeypatch.setattr(cmix.MixturePosterior, "_chains_agree", lambda posterior: posterior.n_draws > 16)
    assert MODEL.fit(PLANE, rng=0).n_draws == 18


@pytest.mark.parametrize(
    ("family", "X"),
    [(cmix.NormalInverseGamma(), np.linspace(0.1, 2, 30)), (cmix.Normal(), [1.0]), (cmix.Normal(0, 1), [1.0, 2, 3])],
    ids=["easy", "one row", "nothing to learn"],
)
def test_chains_that_agree_do_not_run_on(family, X):
    assert cmix.Mixture(family, weights=cmix.Dirichlet(2)).fit(X, rng=0).n_draws == 1000


@pytest.mark.parametrize("options", [{"draws": 12}, {"warmup": 0}, {"thin": 1}, {"shard_size": 50}], ids=str)
def test_a_given_length_is_kept_and_so_is_that_of_shards(too_short, options):
    assert MODEL.fit(PLANE, rng=0, **options).n_draws == 12


def test_truncated_components_keep_their_length(too_short):
    assert cmix.Mixture(MODEL.family, REGION, truncate="components").fit(PLANE, rng=0).n_draws == 12


@pytest.mark.parametrize(("columns", "draws"), [(12, 24), (13, 12)])
def test_large_draws_are_not_doubled(too_short, columns, draws):
    X = np.random.default_rng(0).normal(size=(60, columns))
    assert cmix.Mixture(cmix.GaussianNIW()).fit(X, rng=0).n_draws == draws


@pytest.mark.parametrize(("during", "kept"), [("the check", 15), ("the sweeps", 18)])
def test_ctrl_c_while_running_on_keeps_the_draws(too_short, monkeypatch, during, kept):
    schedule = runs._schedule

    def check(posterior):
        if during == "the check" and posterior.n_draws == kept:
            raise KeyboardInterrupt

    def sweeps(problem, traces, until, *rest):
        schedule(problem, traces, until, *rest)
        if until == kept and during == "the sweeps":
            raise KeyboardInterrupt

    monkeypatch.setattr(cmix.MixturePosterior, "_chains_agree", check)
    monkeypatch.setattr(runs, "_schedule", sweeps)
    with pytest.raises(KeyboardInterrupt) as caught:
        MODEL.fit(PLANE, rng=0)
    assert caught.value.posterior.n_draws == kept
