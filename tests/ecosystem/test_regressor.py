"""The scikit-learn regressor."""

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import check_estimator

import cmix
from cmix.sklearn import MixtureRegressor

SHORT = {"draws": 10, "warmup": 20, "thin": 1, "chains": 1, "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning", "ignore::cmix.DataWarning")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_regressor_passes_scikit_learns_checks():
    results = check_estimator(MixtureRegressor(**SHORT))
    assert sum(result["status"] == "passed" for result in results) > 30


@pytest.mark.parametrize("shared", [True, False])
def test_predictions_are_the_posteriors_means(shared):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=60), "arm": np.tile(["a", "b"], 30)})
    y = cmix.Observations.clipped(X["dose"] + (X["arm"] == "b") + rng.normal(size=60), lower=0)
    regressor = MixtureRegressor(**SHORT).set_params(family__shared=shared).fit(X, y)
    means = regressor.posterior_.mean_draws(covariates=X[:3])
    np.testing.assert_allclose(regressor.predict(X[:3]), means.mean(axis=(0, 1)))
    np.testing.assert_allclose(
        regressor.predict_quantiles(X[:3], 0.2)[:, 0], regressor.posterior_.quantile(0.2, covariates=X[:3])
    )
