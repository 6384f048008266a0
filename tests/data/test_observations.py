"""Reading, refusing, running and saving incomplete rows."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import astropy.units as u
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import QUICK, assert_same_draws
from numpy import inf, nan
from scipy import stats

import cmix
from cmix import Observations
from cmix.sklearn import ConstrainedMixture

RNG = np.random.default_rng(0)
X, PAIRS = np.abs(RNG.normal(1, 1, 60)), np.abs(RNG.normal(1, 1, (60, 2)))
HOLES = np.where(RNG.random((60, 2)) < 0.2, nan, PAIRS)
SHORT = QUICK | {"draws": 8, "warmup": 12}
POSITIVE, NIG = cmix.Interval(lower=0), cmix.NormalInverseGamma()
LINE, PLANE = cmix.Mixture(NIG, POSITIVE), cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, inf))
#: In shards of 20 rows, the first has counted rows, the second has none, and the last has no copies at all.
COUNTS = np.repeat([1000, 1, 0], 20)
FITS = {
    "censored": (LINE, Observations.clipped(X, 0.5, 2)),
    "counted": (LINE, Observations(lower=np.floor(X), upper=np.ceil(X), counts=COUNTS)),
    "windows": (LINE, Observations(X, window=(np.floor(X), inf))),
    "measured": (PLANE, Observations(HOLES, sd=0.3, selected_on="measured")),
    "true": (PLANE, Observations(HOLES - 0.2, sd=0.3, selected_on="true")),
    "selection": (cmix.SelectionModel(NIG, cmix.Probit()), Observations.clipped(X, 0.5, 2, sd=0.2, selected_on="true")),
}


@pytest.mark.parametrize(
    ("name", "options"),
    [*((name, {}) for name in FITS), *((name, {"shard_size": 20}) for name in ("counted", "windows", "true"))],
    ids=str,
)
@pytest.mark.long_except(
    "censored-{}", "counted-{}", "true-{}", "windows-{}", "measured-{}", "selection-{}", "windows-{'shard_size': 20}"
)
def test_saving_extending_and_threads_leave_the_draws_alone(name, options, tmp_path):
    (model, rows), options = FITS[name], SHORT | options
    whole, half = model.fit(rows, n_jobs=2, **options), model.fit(rows, n_jobs=1, **options | {"draws": 4})
    half.save(tmp_path / "half")
    for copy in (cmix.load(tmp_path / "half"), pickle.loads(pickle.dumps(half))):
        longer = copy.extend(4)
        assert_same_draws(longer, whole)
        np.testing.assert_array_equal(longer.logpdf(rows[:3]), whole.logpdf(rows[:3]))
    np.testing.assert_array_equal(longer.impute(0), whole.impute(0))


@pytest.mark.long
@pytest.mark.xdist_group("dask")
def test_processes_and_dask_give_the_same_draws():
    cluster = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**cluster) as local,
        Client(local, set_as_default=False) as client,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        for name in ("counted", "measured", "selection"):
            model, rows = FITS[name]
            for options in [SHORT] + [SHORT | {"shard_size": 20}] * (name != "selection"):
                here = model.fit(rows, **options)
                for executor in (client, pool):
                    assert_same_draws(model.fit(rows, executor=executor, **options), here)


def test_a_dask_array_is_read_whole():
    lazy = Observations(da.from_array(HOLES, chunks=(20, 2)), sd=da.full((60, 2), 0.3), selected_on="measured")
    assert_same_draws(PLANE.fit(lazy, **SHORT), PLANE.fit(FITS["measured"][1], **SHORT))


@pytest.mark.parametrize("model", [LINE, cmix.SelectionModel(NIG, POSITIVE)], ids=["mixture", "selection"])
def test_rows_that_are_points_give_the_plain_draws(model):
    plain = model.fit(X, **SHORT)
    for rows in [
        Observations(lower=X, upper=X),
        Observations(X, sd=0, window=(-inf, inf), counts=np.ones(60)),
        stats.CensoredData(X),
    ]:
        assert_same_draws(model.fit(rows, **SHORT), plain)
        np.testing.assert_array_equal(plain.logpdf(rows), plain.logpdf(X))


def test_scipys_censored_data():
    theirs = stats.CensoredData(X, left=[0.5], right=[2, 3], interval=[[1, 1.5]])
    ours = Observations(lower=[*X, -inf, 2, 3, 1], upper=[*X, 0.5, inf, inf, 1.5])
    posterior = LINE.fit(theirs, **SHORT)
    assert_same_draws(posterior, LINE.fit(ours, **SHORT))
    np.testing.assert_allclose(posterior.pdf(theirs)[-4:-1], np.abs(posterior.cdf([0.5, 2, 3]) - [0, 1, 1]), rtol=1e-4)


def test_columns_are_matched_by_name_and_unit():
    frame = pd.DataFrame(HOLES, columns=["a", "b"])
    errors = pd.DataFrame({"b": np.full(60, 0.1), "a": 0.4})
    posterior = PLANE.fit(Observations(frame, sd=errors, selected_on="true"), **SHORT | {"draws": 2})
    expected = posterior.logpdf(Observations(HOLES, sd=[0.4, 0.1], selected_on="true"))
    swapped = Observations(frame[["b", "a"]], sd=errors, selected_on="true")
    np.testing.assert_allclose(posterior.logpdf(swapped), expected)
    assert list(posterior.to_arviz().posterior["column"].values) == ["a", "b"]
    model = cmix.Mixture(NIG)
    metres = model.fit(Observations(X * u.m, sd=20 * u.cm), **SHORT)
    assert_same_draws(metres, model.fit(Observations(X, sd=0.2), **SHORT))
    np.testing.assert_allclose(
        metres.logpdf(Observations(100 * X * u.cm, sd=0.2 * u.m)), metres.logpdf(Observations(X, sd=0.2))
    )


@pytest.mark.parametrize("few", [True, False])
def test_sample_weights_are_counts(few):
    counts = np.arange(60) % 4 * (1 if few else 11)
    rows = PAIRS.repeat(counts, axis=0) if few else Observations(PAIRS, counts=counts)
    options = {"draws": 8, "warmup": 12, "thin": 1, "chains": 2, "random_state": 0}
    estimator = ConstrainedMixture(PLANE.constraint, **options).fit(PAIRS, sample_weight=counts)
    assert_same_draws(estimator.posterior_, PLANE.fit(rows, **SHORT))
    assert estimator.score(PAIRS, sample_weight=counts) == pytest.approx(estimator.score(PAIRS.repeat(counts, axis=0)))
    with pytest.raises(ValueError, match="row 1.*survey weight"):
        estimator.fit(PAIRS, sample_weight=counts / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 2], "upper": [1, 1]}, "row 1.*wrong order"),
        ({"lower": [0, -3], "upper": [1, -1]}, "outside the constraint.*row 1"),
        ({"lower": [0, -3], "upper": [1, 0]}, "outside the constraint.*row 1"),
        ({"lower": [0, 1], "upper": [1, 2], "window": ([0, 3], inf)}, "row 1.*misses its window"),
        ({"values": [1, 2], "window": ([0, 3], [2, 1])}, "window of row 1.*wrong order"),
        ({"values": [1, 2], "sd": [1, -1]}, "row 1.*not negative"),
        ({"values": [1, 2], "sd": [1, nan]}, "row 1.*finite"),
        ({"values": [1, 2], "covariance": [1, -1]}, "row 1.*positive definite"),
        ({"values": np.ones((2, 2)), "covariance": [np.eye(2), [[1, 2], [2, 1]]]}, "row 1.*positive definite"),
        ({"values": [1, 2], "counts": [1, 0.5]}, "row 1.*survey weight"),
        ({"values": [1, 2], "counts": [1, -1]}, "row 1.*whole numbers"),
        ({"values": [1, inf]}, "row 1.*censored"),
        ({"values": [nan, nan]}, "no row has any information"),
        ({"values": [1, 2], "counts": [0, 0]}, "no row has any information"),
        ({"values": [], "sd": 1, "selected_on": "true"}, "no row|empty"),
        ({"values": [1, 2], "sd": 1}, "selected_on='true'.*selected_on='measured'"),
        ({"values": [1, -2], "sd": 1, "selected_on": "measured"}, "row 1.*selected_on='true'"),
        ({"values": [1, 2], "sd": [1, 1, 1]}, "sd has shape"),
        ({"values": [1, 2], "lower": [1, 2]}, "not both"),
    ],
)
def test_bad_rows_are_named(arguments, message):
    with pytest.raises(cmix.InputError, match=message):
        LINE.fit(Observations(**arguments), **SHORT)


@pytest.mark.parametrize(
    ("model", "rows", "options", "message"),
    [
        (LINE, [1, nan], {}, "row 1.*Observations"),
        (cmix.Mixture(cmix.PoissonGamma()), Observations([1, 2], sd=1), {}, "Gaussian.*interval"),
        (cmix.Mixture(cmix.PoissonGamma()), Observations(lower=[1, 2.2], upper=[2, 2.8]), {}, "row 1.*can take"),
        (cmix.Mixture(NIG, cmix.Interval(0, 99), background=0.1), FITS["windows"][1], {}, "window to window"),
        (LINE, FITS["windows"][1], {"n_rejected": 5}, "leave it out"),
        (cmix.Mixture(NIG, POSITIVE, truncate="components"), FITS["windows"][1], {}, "truncate='mixture'"),
        (PLANE, Observations(PAIRS, counts=10**9), {}, "rejections.*one by one"),
        (cmix.Mixture(cmix.GaussianNIW()), Observations(HOLES, counts=10**12), {}, "imputing each"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cure(model, rows, options, message):
    with pytest.raises(cmix.InputError, match=message):
        model.fit(rows, **SHORT | options)


def test_cells_missing_at_random_given_the_others_leave_no_bias():
    rng = np.random.default_rng(1)
    full = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 3000)
    seen = np.where((full[:, :1] > 0.3) & [False, True], nan, full)
    model = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1))
    draws = model.fit(Observations(seen), **QUICK | {"draws": 150}).draws
    assert np.nanmean(seen[:, 1]) < -0.4
    for values, truth in [(draws["mean"][..., 1], 0), (draws["covariance"][..., 0, 1], 0.8)]:
        assert abs(values.mean() - truth) < 3.5 * values.std() < 0.15


@pytest.mark.parametrize("kind", ["censored", "missing"])
def test_the_points_that_stand_for_open_cells_do_not_hide_a_grid(kind):
    """Otherwise each rounded value would pass for a heap, and get a narrow peak and a warning."""
    rng = np.random.default_rng(0)
    values = np.round(rng.normal(20, 3, 400))
    hidden = rng.random(400) < 0.3
    limits = rng.uniform(15, 25, 400)
    rows = {
        "censored": Observations.censored(np.where(values > limits, limits, values), right=values > limits),
        "missing": Observations(np.where(hidden, nan, values)),
    }[kind]
    with warnings.catch_warnings():
        warnings.simplefilter("error", cmix.DataWarning)
        posterior = cmix.Mixture(NIG).fit(rows, **QUICK | {"warmup": 300})
    at = np.arange(16, 23, 0.5)
    np.testing.assert_allclose(posterior.pdf(at), stats.norm.pdf(at, 20, 3), rtol=0.3)


def test_a_heap_among_incomplete_rows_is_still_found():
    values = np.random.default_rng(0).normal(size=300)
    with pytest.warns(cmix.DataWarning, match="exactly 1 in.*clipped"):
        cmix.Mixture(NIG).fit(Observations.censored(values.clip(-1, 1), left=values < -1), **SHORT)


def test_a_histogram_may_have_infinite_outer_edges():
    rows = Observations.from_histogram([3, 5, 2], [-inf, 1, 2, inf])
    assert LINE.fit(rows, **SHORT).pdf(rows).sum() == pytest.approx(1)
    with pytest.raises(cmix.InputError, match="must increase"):
        Observations.from_histogram([3, 5], [0, nan, 2])
