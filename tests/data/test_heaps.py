"""Heaps, wild values and copied rows: what the default fit does with them, and what it says."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_same_draws
from scipy import signal, stats

import cmix

SHORT = {"draws": 100, "chains": 2, "rng": 0}
pytestmark = pytest.mark.filterwarnings("error::cmix.DataWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fit(X, constraint=None, family=None, **options):
    return cmix.Mixture(family or cmix.GaussianNIW(), constraint).fit(X, **SHORT | options)


def loss(posterior, mean, sd, share, rng):
    """Against a normal that holds this share of the rows."""
    fresh = rng.normal(mean, sd, (2000, np.size(mean)))
    return (stats.norm.logpdf(fresh, mean, sd).sum(axis=1) + np.log(share) - posterior.logpdf(fresh)).mean()


@pytest.mark.parametrize("family", [cmix.GaussianNIW(), cmix.NormalInverseGamma(), cmix.Normal()], ids=repr)
def test_a_code_for_missing_values(family, rng):
    with pytest.warns(cmix.DataWarning, match="column 'age' is exactly 99 in 50 of 1,000 rows.*drop those rows"):
        posterior = fit(pd.Series(np.append(rng.normal(10, 0.6, 950), [99] * 50), name="age"), family=family)
    assert loss(posterior, 10, 0.6, 0.95, rng) < 0.03
    assert posterior.probability(cmix.Interval(98.9, 99.1)).mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("shard_size", [None, 500])
@pytest.mark.parametrize("columns", [[1], [0, 1, 2]], ids=["one column", "whole rows"])
@pytest.mark.parametrize("value", [0, -999])
@pytest.mark.long_except("0-whole rows-None", "-999-one column-None", "0-one column-500")
def test_a_heap_in_three_dimensions(value, columns, shard_size, rng):
    X = rng.normal(size=(1000, 3))
    X[:150, columns] = value
    with pytest.warns(cmix.DataWarning, match=f"exactly .?{value}.* in 150 of"):
        posterior = fit(X, shard_size=shard_size)
    assert abs(loss(posterior, np.zeros(3), 1, 0.85, rng)) < 0.04
    assert (np.abs(posterior.sample(20_000, rng=0)[:, 1] - value) < 0.03).mean() == pytest.approx(
        0.15 + 0.02 * (value == 0), abs=0.02
    )


def test_zeros_on_the_edge_keep_their_share(rng, tmp_path):
    with pytest.warns(cmix.DataWarning, match="exactly 0 in 400"):
        posterior = fit(np.append(np.zeros(400), rng.lognormal(8, 1, 600)), cmix.Interval(lower=0))
    assert posterior.probability(cmix.Interval(0, 100)).mean() == pytest.approx(0.4, abs=0.03)
    posterior.save(tmp_path / "fit.cmix")
    assert_same_draws(cmix.load(tmp_path / "fit.cmix").extend(2), posterior.extend(2))


def test_two_places_at_the_origin(rng):
    posterior = fit(np.vstack([rng.normal([-122.4, 37.8], 0.02, (1000, 2)), np.zeros((2, 2))]))
    assert loss(posterior, [-122.4, 37.8], 0.02, 1000 / 1002, rng) < 0.03


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("wild", [1e6, 1e9, -1e14])
def test_one_wild_row(wild, dim, rng):
    posterior = fit(np.vstack([rng.normal(size=(1000, dim)), np.full(dim, wild)]))
    assert loss(posterior, np.zeros(dim), 1, 1000 / 1001, rng) < 0.03


def test_a_value_beyond_any_precision_is_named(rng):
    with pytest.raises(cmix.InputError, match=r"9.97e\+36 in row 7, column 0"):
        fit(np.insert(rng.normal(size=100), 7, 9.97e36))


def test_censored_rows_in_a_selection_model(rng):
    with pytest.warns(cmix.DataWarning, match="look censored, not truncated"):
        cmix.SelectionModel(cmix.Normal(), cmix.Interval(lower=0)).fit(rng.normal(size=300).clip(0), **QUICK)


@pytest.mark.parametrize("change", [np.float64, np.float32, lambda X: X.round(3)], ids=["exact", "single", "rounded"])
@pytest.mark.parametrize("family", [cmix.GaussianNIW(), cmix.GaussianNIW(scale=np.eye(3))], ids=["default", "given"])
def test_whole_compositions_are_refused(change, family, rng):
    with pytest.raises(cmix.InputError, match="[Ll]eave out one part"):
        fit(change(rng.dirichlet([2, 3, 4], 200)), cmix.Simplex(3), family)


def test_a_column_that_follows_from_others_is_refused(rng):
    frame = pd.DataFrame(rng.normal(size=(50, 3)), columns=list("abc")).assign(total=lambda f: f.a + 1e3 * f.c)
    with pytest.raises(cmix.InputError, match="span no volume"):
        fit(frame)
    assert fit(frame + rng.normal(0, 0.1, (50, 4)), **QUICK).n_draws == 40


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("source", ["join", "chain"])
def test_copied_rows(source, dim, rng):
    X = signal.lfilter([1], [1, -0.5], rng.normal(size=(300, dim)), axis=0)
    with pytest.warns(cmix.DataWarning, match="each distinct row occurs .* thin it"):
        fit(X.repeat(3 if source == "join" else rng.geometric(0.35, 300), axis=0), **QUICK)


ORDINARY = {
    "tenths": lambda rng: rng.normal(size=(2000, 2)).round(1),
    "sparse grid": lambda rng: rng.normal(0, 300, 2000).round(),
    "coarse grid": lambda rng: rng.normal(0, 0.35, (2000, 2)).round(),
    "skewed": lambda rng: rng.lognormal(0, 2, 2000).round(),
    "pole": lambda rng: rng.gamma(0.3, size=2000).round(2),
    "three digits": lambda rng: [float(f"{x:.3g}") for x in rng.lognormal(0, 1, 5000)],
    "logs of counts": lambda rng: np.log1p(rng.negative_binomial(2, 0.05, 3000)),
    "yes or no": lambda rng: np.column_stack([rng.random(1000) < 0.05, rng.normal(size=1000)]),
    "ratings": lambda rng: (rng.normal(3, 1, (3000, 1)) + rng.normal(0, 0.5, (3000, 4))).round().clip(1, 5),
    "a few repeats": lambda rng: rng.normal(size=(900, 2))[np.arange(1000) % 900],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_rounded_data_raise_no_warning(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(3):
            fit(ORDINARY[name](np.random.default_rng(seed)), draws=1, warmup=0, thin=1, chains=1)
    assert cmix.DataWarning not in [warning.category for warning in caught]


def test_counts_may_pile_up_at_zero_but_not_on_a_code(rng):
    counts = np.append(np.zeros(500), rng.poisson(20, 500))
    fit(counts, family=cmix.PoissonGamma(), **QUICK)
    with pytest.warns(cmix.DataWarning, match="exactly 99 in 30"):
        fit(np.append(counts, [99] * 30), family=cmix.PoissonGamma(), **QUICK)
