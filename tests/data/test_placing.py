"""The point that stands for a noisy cell lies near its measurement, and strictly within the family's support."""

import numpy as np
import pytest
from helpers import QUICK

import cmix
from cmix.data.domain import Domain
from cmix.data.placing import find_points

RNG = np.random.default_rng(0)
FLUXES, SD = 1e-9 * RNG.lognormal(0, 0.7, 400), 0.6e-9
MEASURED = np.append(FLUXES + RNG.normal(0, SD, 400), 0)
LOG_NORMAL = cmix.Transformed(cmix.NormalInverseGamma(), "log")


@pytest.mark.parametrize(
    ("region", "selected_on"), [(None, None), (cmix.Interval(0, 1e-7), "true"), (cmix.Interval(-1e-7), "measured")]
)
def test_a_measurement_of_zero_or_less_gets_a_small_positive_flux(region, selected_on):
    measured = np.append(MEASURED, -80 * SD)
    cells = cmix.Observations(measured, sd=SD, selected_on=selected_on)._cells
    points, found = find_points(cells, Domain(LOG_NORMAL, region), cells, 0)
    assert found.all() and (points > 1e-7 * SD).all()
    assert (np.abs(points[:, 0] - measured.clip(0)) < 4 * SD).all()


def test_tiny_fluxes_with_negative_measurements_are_fitted():
    model = cmix.Mixture(LOG_NORMAL, weights=cmix.Dirichlet(1))
    draws = model.fit(cmix.Observations(MEASURED, sd=SD), **QUICK | {"draws": 150, "warmup": 150}).draws
    assert (MEASURED < 0).sum() > 20
    for values, truth in [(draws["mean"], np.log(1e-9)), (draws["sd"], 0.7)]:
        assert abs(values.mean() - truth) < 3.5 * values.std() < 0.25
