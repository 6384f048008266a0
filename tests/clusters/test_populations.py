"""Populations, against the sources from which the rows were simulated."""

import io
import pickle
import re
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_iris, make_moons
from sklearn.metrics import adjusted_rand_score

import cmix
from cmix.data.rows import LocalRows
from cmix.running import progress
from cmix.running.progress import progress_bar

OPTIONS = {"draws": 60, "warmup": 300, "thin": 3, "chains": 2, "rng": 0, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning", "ignore::cmix.DataWarning")

CENTRES, THREE = np.array([[0, 0], [10, 0], [5, 9]]), np.repeat([0, 1, 2], [400, 250, 150])
#: Each makes its populations, with the largest first.
SOURCES = {
    "skewed": lambda r: np.split(CENTRES[THREE] + r.gamma(2, 0.7, (800, 2)), [400, 650]),
    "heavy tails": lambda r: np.split(CENTRES[THREE] + r.standard_t(3, (800, 2)), [400, 650]),
    "one skewed": lambda r: [r.lognormal(0, 0.8, (700, 2))],
    "one on a line": lambda r: [r.standard_t(2, 700)],
    "flat": lambda r: [r.random((700, 2))],
    "tight and broad": lambda r: [r.normal(0, 10, (200, 2)), r.normal(80, 0.05, (30, 2))],
    "close": lambda r: [r.normal(0, 1, 500), r.normal(4.5, 1, 300)],
    "small": lambda r: [r.normal(0, 1, (2000, 2)), r.normal(6, 0.3, (12, 2))],
    "heap": lambda r: [np.append(r.normal(0, 1, 400), np.zeros(60)), r.normal(9, 1, 200)],
    "counts": lambda r: [r.negative_binomial(3, 0.5, 500), r.negative_binomial(20, 0.3, 200)],
}


def fit(X, family=None, constraint=None, truncate="mixture", **options):
    return cmix.Mixture(family or cmix.GaussianNIW(), constraint, truncate=truncate).fit(X, **OPTIONS | options)


@cache
def case(name):
    parts = SOURCES[name](np.random.default_rng(0))
    X, truth = np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return X, truth, fit(X, cmix.PoissonGamma() if name == "counts" else None)


@pytest.mark.parametrize("name", SOURCES)
def test_the_populations_are_found_in_order_of_size(name):
    X, truth, posterior = case(name)
    populations = posterior.populations()
    assert populations.n == truth.max() + 1
    assert all((populations.labels[truth == k] == k).mean() > 0.93 for k in range(populations.n))
    np.testing.assert_allclose(populations.membership.sum(axis=1), 1)
    np.testing.assert_array_equal(populations.predict(X[::7]), populations.labels[::7])
    np.testing.assert_allclose(populations.predict_proba(X[::7]), populations.membership[::7])
    assert populations.shares.shape == (2, 60, populations.n)
    np.testing.assert_allclose(populations.shares.mean(axis=(0, 1)), np.bincount(truth) / len(X), atol=0.025)


@pytest.mark.long_except("0")
@pytest.mark.parametrize("seed", range(4))
def test_latent_classes_stay_apart(seed):
    rng = np.random.default_rng(seed)
    chances, truth = rng.dirichlet(np.full(4, 0.7), (3, 8)), rng.integers(3, size=500)
    answers = (rng.random((500, 8, 1)) > chances[truth].cumsum(axis=2)[..., :3]).sum(axis=2)
    populations = fit(answers, cmix.Independent(*[cmix.CategoricalDirichlet(4)] * 8)).populations()
    # No labels can do much better than those that come from the true chances.
    best = np.log(chances[:, np.arange(8), answers]).sum(axis=2).argmax(axis=0)
    assert populations.n == 3
    assert adjusted_rand_score(truth, populations.labels) > adjusted_rand_score(truth, best) - 0.1


def test_stray_rows_are_no_population_and_take_no_place_of_one():
    rng = np.random.default_rng(0)
    posterior = fit(np.vstack([CENTRES[THREE] + rng.normal(size=(800, 2)), rng.uniform(-150, 150, (12, 2))]))
    for populations in (posterior.populations(), posterior.populations(3)):
        assert populations.n == 3
        assert adjusted_rand_score(populations.labels[:800], THREE) > 0.99


def test_a_given_number_splits_and_merges():
    X, truth = load_iris(return_X_y=True)
    assert adjusted_rand_score(fit(X, draws=200).populations(3).labels, truth) > 0.85
    X, truth = make_moons(500, noise=0.07, random_state=0)
    assert adjusted_rand_score(fit(X).populations(2).labels, truth) > 0.95


def test_of_populations_that_do_not_touch_the_nearest_merge():
    X = np.random.default_rng(0).normal(np.repeat([0, 100, 130, 400], 60))
    np.testing.assert_array_equal(fit(X).populations(3).labels[60:180], 0)


def test_units_do_not_matter():
    X, _, posterior = case("skewed")
    assert (fit(X * [1e6, 1e-4] + [5, 1]).populations().labels == posterior.populations().labels).mean() > 0.995


@pytest.mark.parametrize("truncate", ["mixture", "components"])
def test_shares_are_of_the_observations_and_have_the_spread_of_a_proportion(truncate):
    rng = np.random.default_rng(0)
    X = np.append(np.abs(rng.normal(0, 1, 300)), rng.normal(12, 1, 100))
    family = cmix.Normal(stats.norm(5, 10), 1.0)
    shares = fit(X, family, cmix.Interval(lower=0), truncate, draws=300, threshold=20).populations().shares[..., 0]
    assert shares.mean() == pytest.approx(0.75, abs=0.01)
    assert shares.std() == pytest.approx(stats.beta(300, 100).std(), rel=0.2)


def test_membership_is_the_probability_under_known_components():
    X = np.random.default_rng(0).normal(np.repeat([0, 4], [600, 300]))
    model = cmix.Mixture(cmix.Normal(stats.norm(2, 5), 1.0), weights=cmix.Dirichlet(2))
    posterior = model.fit(X, **OPTIONS)
    weight, mean = (posterior.relabel().draws[name].reshape(-1, 1, 2) for name in ("weight", "mean"))
    shares, populations = weight * stats.norm.pdf(X[:, None], mean), posterior.populations()
    np.testing.assert_allclose(populations.membership, (shares / shares.sum(2, keepdims=True)).mean(0), atol=1e-9)
    np.testing.assert_allclose(populations.shares.reshape(-1, 1, 2), weight)


def test_the_exchange_is_what_known_components_would_confuse():
    X = np.random.default_rng(0).normal(np.repeat([0, 4], 700))
    posterior = cmix.Mixture(cmix.Normal(stats.norm(2, 5), 1.0), weights=cmix.Dirichlet(2)).fit(X, **OPTIONS)
    merges, error = posterior.populations().merges, stats.norm.sf(2)
    # A row's share in the far component has a standard deviation under 0.1, and there are 1,400 rows.
    assert merges.exchange[-1] == pytest.approx(2 * error * (1 - error), abs=3 * 2 * 0.1 / np.sqrt(1400))
    np.testing.assert_allclose(merges.sizes[-1], 700, atol=25)


def test_the_merges_say_what_each_number_would_join():
    X = np.random.default_rng(0).normal(np.repeat([0, 100, 106], [90, 200, 40]))
    posterior = fit(X)
    merges = posterior.populations().merges
    assert merges.n[merges.cost > 0].tolist() == [3, 2]
    np.testing.assert_allclose(merges.sizes[-2:], [[200, 40], [240, 90]], atol=2)
    assert re.search(r"3 to 2 +0 with 2 .*\n *2 to 1 +0\+2 with 1 ", repr(merges))
    assert "0+2 with 1" in merges._repr_html_()
    assert re.search(r"3 to 2 +within 0 ", repr(posterior.populations(2).merges))
    apart = next(line for line in merges.plot().lines if line.get_label() == "kept apart")
    np.testing.assert_array_equal(apart.get_xydata(), np.column_stack([merges.n, merges.cost])[-2:])


def test_the_median_of_angles_is_taken_on_the_circle():
    winds = np.random.default_rng(0).normal(3, 20, 300)
    populations = fit(winds % 360, cmix.VonMises(360)).populations(1)
    assert float(repr(populations).split()[-1]) == pytest.approx(np.median(winds), rel=1e-3)


def with_missing_cells():
    rng = np.random.default_rng(0)
    X = rng.normal(np.repeat([[0, 0], [8, 0], [8, 8]], [130, 100, 70], axis=0))
    return fit(cmix.Observations(np.where(rng.random(X.shape) < 0.3, np.nan, X)))


def test_the_largest_comes_first_when_cells_are_missing():
    populations = with_missing_cells().populations()
    sizes = np.bincount(populations.labels).tolist()
    assert populations.n == 3
    assert sizes == sorted(sizes, reverse=True)
    assert [int(line.split()[1]) for line in repr(populations).splitlines()[2:]] == sizes


def test_the_points_that_stand_in_for_incomplete_rows_play_no_part():
    posterior, spoiled = with_missing_cells(), with_missing_cells()
    data = spoiled._data
    points = np.where(data.cells.ends.open, 50.0, data.points())
    object.__setattr__(data, "rows", LocalRows(points))
    object.__setattr__(data, "sample", np.full_like(data.sample, 50.0))
    np.testing.assert_array_equal(spoiled.membership(), posterior.membership())
    np.testing.assert_array_equal(spoiled.populations().shares, posterior.populations().shares)
    assert repr(spoiled.populations()) == repr(posterior.populations())


def test_shards_label_every_row():
    X, truth, _ = case("skewed")
    populations = fit(X, shard_size=200).populations()
    assert adjusted_rand_score(populations.labels, truth) > 0.97
    np.testing.assert_array_equal(populations.membership.argmax(axis=1), populations.labels)
    assert "about" in repr(populations)


def test_saving_pickling_and_threads_change_nothing(tmp_path):
    X, _, posterior = case("heavy tails")
    populations = posterior.populations()
    posterior.save(tmp_path / "fit.cmix")
    others = [cmix.load(tmp_path / "fit.cmix"), posterior.relabel(), fit(X, n_jobs=2)]
    for other in [pickle.loads(pickle.dumps(populations)), *(other.populations() for other in others)]:
        np.testing.assert_array_equal(other.membership, populations.membership)
        np.testing.assert_array_equal(other.shares, populations.shares)


@pytest.mark.parametrize("n", [0, -1, 2.5, "3", 10**6])
def test_an_impossible_number_is_refused(n):
    with pytest.raises(cmix.InputError, match=r"^n "):
        case("close")[2].populations(n)


@pytest.mark.parametrize("X", [[1.0], [1.0, 2.0], [3.0, 3.0, 4.0]])
def test_very_few_rows_are_one_population(X):
    populations = fit(X, cmix.NormalInverseGamma(0, 1, 2, 1)).populations()
    assert populations.n == 1
    assert populations.predict(np.empty(0)).shape == (0,)
    assert "stopped at n = 1" in repr(populations.merges)
    populations.merges.plot()


def test_names_stay_text_in_tables_and_figures():
    X = case("skewed")[0]
    names = ["<b>a</b>", "noise", r"$\bad$"]
    noise = np.random.default_rng(0).normal(size=len(X))
    populations = fit(pd.DataFrame(dict(zip(names, [X[:, 0], noise, X[:, 1]], strict=True)))).populations()
    assert "median <b>a</b>" in repr(populations)
    assert "&lt;b&gt;a&lt;/b&gt;" in populations._repr_html_()
    assert "<b>" not in populations._repr_html_()
    ax = populations.plot()
    ax.figure.canvas.draw()
    assert [ax.get_xlabel(), ax.get_ylabel()] == names[::2]
    assert populations.plot(columns=("noise", 0)).get_xlabel() == "noise"
    with pytest.raises(cmix.InputError, match="no column"):
        populations.plot(columns=(0, 3))


def test_one_column_is_a_histogram_of_every_row():
    assert sum(bar.get_height() for bar in case("counts")[2].populations().plot().patches) == 700


def test_progress_is_shown(monkeypatch):
    posterior = case("skewed")[2]
    monkeypatch.setattr(sys, "stderr", shown := io.StringIO())
    monkeypatch.setattr(progress, "progress_bar", lambda _, total, done: progress_bar(True, total, done))
    posterior.populations()
    assert re.search(r"[1-9]\d* steps", shown.getvalue())
    assert shown.getvalue().count("\n") == 1, "there is one bar"


@pytest.mark.long
def test_the_gates_of_a_biopsy(read):
    table = read("dlbcl")
    gated = table["label"] > 0
    labels = cmix.Mixture(cmix.GaussianNIW()).fit(table.drop(columns="label"), rng=0).populations().labels
    assert adjusted_rand_score(table["label"][gated], labels[gated]) > 0.88
