"""What ArviZ needs of names, labels and constants, in version 0.23 and from 1 on."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK

import cmix

RNG = np.random.default_rng(0)
X, NIG = RNG.normal(size=80), cmix.NormalInverseGamma()


@pytest.mark.parametrize("constraint", [None, cmix.Interval(-1e300, 1e300)])
def test_a_mass_of_one_but_for_rounding_is_a_constant(constraint):
    data = cmix.Mixture(NIG, constraint).fit(X, **QUICK).to_arviz()
    assert "mass" in data.sample_stats and "mass" not in data.posterior


@pytest.mark.long
def test_the_default_model_can_be_plotted():
    data = cmix.Mixture(NIG).fit(X, **QUICK).to_arviz()
    scalars = [name for name, values in data.posterior.data_vars.items() if values.ndim == 2]
    assert az.plot_trace(data, var_names=scalars) is not None


@pytest.mark.filterwarnings("ignore:Estimated shape")
@pytest.mark.parametrize("lower", [np.nan, -9])
def test_a_row_that_says_nothing_adds_nothing_to_the_elpd(lower):
    rows = cmix.Observations(lower=[lower, *X], upper=[np.nan, *X])
    data = cmix.Mixture(NIG, cmix.Interval(-9)).fit(rows, **QUICK | {"draws": 60}).to_arviz(log_likelihood=True)
    result = az.loo(data, pointwise=True)
    elpd = np.asarray(result.loo_i if hasattr(result, "loo_i") else result.elpd_i)
    assert np.isfinite(elpd).all() and abs(elpd[0]) < 1e-9


def test_names_lose_their_slashes_and_stay_distinct(tmp_path):
    frame = pd.DataFrame({"km/h": X, "km_h": X[::-1], "yes/no": X > 0})
    posterior = cmix.Mixture(cmix.Independent(NIG, NIG, cmix.CategoricalDirichlet(2))).fit(frame, **QUICK)
    data = posterior.to_arviz()
    data.to_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(data.posterior["km_h_mean"], posterior.draws["km_h_mean"])
    np.testing.assert_array_equal(data.posterior["km_h_mean_"], posterior.draws["km/h_mean"])
    assert list(data.observed_data["column"].values) == list(frame)


def test_categories_are_not_named_after_the_columns():
    frame = pd.DataFrame({"income": X, "owner": X > 0})
    data = cmix.Mixture(cmix.Independent(NIG, cmix.CategoricalDirichlet(2))).fit(frame, **QUICK).to_arviz()
    probability = data.posterior["owner_probability"]
    assert list(probability[probability.dims[-1]].values) == [0, 1]
