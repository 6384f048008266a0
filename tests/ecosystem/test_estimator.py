"""The estimator reads rows as the model does, and keeps scikit-learn's conventions."""

import pickle

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_same_draws
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

import cmix
from cmix.sklearn import ConstrainedMixture

RNG = np.random.default_rng(0)
X, SHORT = RNG.random((60, 2)), {"draws": 4, "warmup": 6, "thin": 1, "chains": 2, "random_state": 0}
MODEL_SHORT = QUICK | {"draws": 4, "warmup": 6}


def test_the_score_wraps_angles_before_it_drops_rows():
    hours = RNG.normal(0, 2, (60, 1)) % 24
    family = cmix.VonMises(24, start=-12)
    estimator = ConstrainedMixture(cmix.Interval(-3, 3), family=family, outside="drop", **SHORT).fit(hours)
    for rows in (hours, hours[hours[:, 0] > 12]):
        kept = rows[(rows[:, 0] <= 3) | (rows[:, 0] >= 21)]
        assert estimator.score(rows) == pytest.approx(estimator.score_samples(kept).mean())


def test_masks_are_refused_and_units_converted():
    with pytest.raises(cmix.InputError, match="masked"):
        ConstrainedMixture(**SHORT).fit(np.ma.masked_greater(X, 0.9))
    estimator = ConstrainedMixture(**SHORT).fit(X * u.km)
    assert estimator.score(1000 * X * u.m) == pytest.approx(estimator.score(X))


def test_single_precision_rows_on_an_edge_are_kept():
    rows = (1.3 * X).clip(0, 1.1).astype(np.float32)
    with pytest.warns(cmix.DataWarning, match="clipped"):
        estimator = ConstrainedMixture(cmix.Box(0, 1.1), **SHORT).fit(rows)
    assert np.isfinite(estimator.score(rows))


@pytest.mark.filterwarnings("error::cmix.DataWarning")
def test_weights_are_matched_by_label_and_are_not_taken_for_copies():
    frame, weights = pd.DataFrame(X, columns=["a", "b"]), pd.Series(1 + np.arange(60) % 5)
    plain = ConstrainedMixture(**SHORT).fit(frame, sample_weight=weights.to_numpy())
    shuffled = ConstrainedMixture(**SHORT).fit(frame, sample_weight=weights[::-1])
    assert_same_draws(shuffled.posterior_, plain.posterior_)


def test_a_nan_is_a_missing_cell():
    holes = np.where(np.eye(60, 2), np.nan, X)
    holes[1, 0] = 5
    estimator = ConstrainedMixture(cmix.Box(0, 1), outside="drop", **SHORT).fit(holes)
    posterior = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, 1)).fit(
        cmix.Observations(holes), outside="drop", **MODEL_SHORT
    )
    assert_same_draws(estimator.posterior_, posterior)
    assert_allclose(estimator.score(holes), np.delete(posterior.logpdf(cmix.Observations(holes)), 1).mean())
    assert estimator.predict(holes[2:]).shape == (58,) and estimator.predict(holes[:1]).shape == (1,)


def test_a_background_is_the_last_label():
    estimator = ConstrainedMixture(cmix.Box(0, 1), background=0.3, **SHORT).fit(X)
    assert estimator.posterior_.model.background == 0.3
    assert_allclose(estimator.predict_proba(X), estimator.posterior_.membership(X))


def test_get_params_lists_what_set_params_takes():
    family = cmix.Transformed(cmix.Independent(cmix.Normal(), cmix.Normal()), "log")
    estimator = ConstrainedMixture(cmix.Box(0, 1) & ~cmix.Ball([0, 0], 0.1), family=family)
    params = estimator.set_params(weights__concentration=2).get_params()
    assert params["weights__concentration"] == 2 and params["constraint__right__inner__radius"] == 0.1
    assert estimator.set_params(**params).family == family
    parts = (cmix.Normal(), cmix.NormalInverseGamma())
    assert estimator.set_params(family__family__families=parts).family.family == cmix.Independent(*parts)


def test_a_fit_that_fails_leaves_the_estimator_unfitted():
    estimator = ConstrainedMixture(cmix.Box(0, 1), **SHORT).fit(X)
    with pytest.raises(cmix.InputError):
        estimator.fit(X + 5)
    with pytest.raises(NotFittedError):
        estimator.predict(X)


def test_a_grid_of_lengths_is_not_a_length():
    with pytest.raises(cmix.InputError, match="draws must be a whole number"):
        ConstrainedMixture(draws=[100]).fit(X)


def test_an_interruption_crosses_between_processes_with_its_draws():
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(X, **MODEL_SHORT)
    assert_same_draws(pickle.loads(pickle.dumps(cmix.Interrupted(lambda: posterior))).posterior, posterior)
