"""ArviZ and scikit-learn themselves."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from fits import FITS, PLANE, REGION, fit
from helpers import QUICK
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

import cmix
from cmix.sklearn import ConstrainedMixture

SHORT = {"draws": 10, "warmup": 20, "thin": 1, "chains": 1, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore:.*(Pareto|shape parameter|max_subplots):UserWarning")


@pytest.mark.parametrize("name", ["mixture", "counts", "selection", "outliers"])
def test_arviz_works_as_it_is(name):
    data = fit(name).to_arviz(log_likelihood=True)
    assert np.isfinite(az.summary(data)["mean"].astype(float)).all()
    assert az.loo(data, pointwise=True).pareto_k.size == len(FITS[name][1][0])
    assert az.plot_trace(data, var_names=list(data.posterior.data_vars)[-2:]) is not None
    assert data.sample_stats.data_vars
    assert data.observed_data.data_vars


def test_dimensions_are_named_and_models_compare():
    frame, options = pd.DataFrame(PLANE, columns=["east", "north"]), QUICK | {"warmup": 200}
    fits = {
        f"{k} components": cmix.Mixture(cmix.GaussianNIW(), REGION, cmix.Dirichlet(k)).fit(frame, **options)
        for k in (1, 2)
    }
    data = {name: posterior.to_arviz(log_likelihood=True) for name, posterior in fits.items()}
    covariance = data["2 components"].posterior["covariance"]
    assert covariance.dims == ("chain", "draw", "component", "column", "column_2")
    assert list(covariance["column"].values) == ["east", "north"]
    np.testing.assert_array_equal(data["1 components"].log_likelihood["x"], fits["1 components"].logpdf_draws(frame))
    assert az.compare(data).index[0] == "2 components"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_estimator_passes_scikit_learns_checks():
    results = check_estimator(ConstrainedMixture(**SHORT))
    assert sum(result["status"] == "passed" for result in results) > 30


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(FunctionTransformer(np.abs), ConstrainedMixture(REGION, **SHORT | {"warmup": 100}))
    search = GridSearchCV(pipeline, {"constrainedmixture__weights": [cmix.Dirichlet(1), cmix.Dirichlet(2)]}, cv=2).fit(
        -PLANE
    )
    best = search.best_estimator_[-1]
    assert best.weights == cmix.Dirichlet(2)
    assert search.score(-PLANE) == pytest.approx(best.posterior_.logpdf(PLANE).mean())
    np.testing.assert_array_equal(search.predict(-PLANE), search.predict_proba(-PLANE).argmax(axis=1))
    points, labels = best.sample(200)
    assert REGION.contains(points).all()
    assert (labels == best.predict(points)).mean() > 0.9


def test_the_score_leaves_out_the_rows_that_the_fit_drops():
    X = np.random.default_rng(0).random((100, 2))
    X[::20] += 1
    estimator = ConstrainedMixture(cmix.Box(0, 1), outside="drop", **SHORT)
    assert np.isfinite(cross_val_score(estimator, X, cv=2)).all()
    inside = np.delete(X, np.s_[::20], axis=0)
    assert estimator.fit(X).score(X) == pytest.approx(estimator.score_samples(inside).mean())
    with pytest.raises(cmix.InputError, match="every row lies outside"):
        estimator.score(X[::20])
    assert estimator.set_params(outside="raise").fit(inside).score(X) == -np.inf


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 1), (2, 2), (-1, -1)])
def test_no_n_jobs_means_one_thread(n_jobs, expected):
    assert ConstrainedMixture(n_jobs=n_jobs, **SHORT).fit(PLANE).posterior_._run.n_jobs == expected


def test_the_arguments_of_parts_can_be_set():
    family = cmix.GaussianNIW(df=5)
    estimator = ConstrainedMixture(cmix.Interval(0, 1) | cmix.Interval(2, 3))
    estimator.set_params(family__kappa=2.0, family=family, weights__concentration=3, constraint__right__upper=4)
    assert estimator.family == cmix.GaussianNIW(kappa=2, df=5)
    assert estimator.weights == cmix.DirichletProcess(3)
    assert estimator.constraint == cmix.Interval(0, 1) | cmix.Interval(2, 4)
    assert family.kappa is None
    for name, message in [("family__kapa", "no argument"), ("famly__df", "no parameter"), ("draws__a", "whole new")]:
        with pytest.raises(cmix.InputError, match=message):
            estimator.set_params(**{name: 1})


@pytest.mark.parametrize(("option", "n"), [(True, 2), (1, 1), (2, 2)])
def test_the_estimator_can_predict_populations(option, n):
    X = np.random.default_rng(0).gamma(2, 0.7, (400, 2)) + np.repeat([0, 15], [250, 150])[:, None]
    estimator = ConstrainedMixture(populations=option, **SHORT | {"warmup": 200, "draws": 50})
    np.testing.assert_array_equal(estimator.fit_predict(X), np.repeat([0, n - 1], [250, 150]))
    assert estimator.predict_proba(X).shape == (400, n)
    assert set(estimator.sample(100)[1]) == set(range(n))
    assert estimator.set_params(populations=False).fit(X).predict_proba(X).shape[1] > 2
    with pytest.raises(cmix.InputError, match="populations must be"):
        estimator.set_params(populations="many").fit(X)
