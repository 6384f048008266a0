import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import QUICK
from models import PLANE, fit

import cmix
from cmix import plot

fitted = functools.cache(fit)
FIGURES = [(plot.density, name) for name in ("mixture", "crp", "counts", "selection")]
FIGURES += [(plot.latent, "selection"), (plot.latent, "mixture"), (plot.clusters, "mixture"), (plot.clusters, "counts")]
FIGURES += [(plot.selection, "selection"), (plot.selection, "augmentation"), (plot.curve, "outliers")]
FIGURES += [(plot.trace, "mixture"), (plot.trace, "outliers"), (plot.rejections, "mixture")]
FIGURES += [(plot.retrodiction, "selection"), (plot.retrodiction, "outliers")]


def pixels(ax):
    ax.figure.canvas.draw()
    return np.array(ax.figure.canvas.buffer_rgba())[::-1, :, :3]


@pytest.mark.parametrize(("draw", "name"), FIGURES)
def test_a_figure_draws_in_the_axes_that_it_is_given(draw, name, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    ax = plt.subplots()[1]
    assert draw(fitted(name), ax=ax) is ax
    assert plt.get_fignums() == [ax.figure.number]
    assert (np.ptp(pixels(ax), axis=2) > 30).mean() > 0.002, "nothing in colour was drawn"


def test_the_line_is_the_posterior_mean():
    x, y = fitted("counts").plot().lines[0].get_data()
    np.testing.assert_allclose(y, fitted("counts").pdf(x))


def test_a_map_leaves_holes_empty_and_corrects_for_latitude():
    ring, X = shapely.box(10, 60, 12, 62) - shapely.box(11.2, 61.2, 11.8, 61.8), PLANE + [10, 60]
    ax = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon(ring)).fit(X, **QUICK).plot(data=False)
    image = pixels(ax)
    hole, land = (
        image[tuple(ax.transData.transform(point)[::-1].astype(int))] for point in [(11.5, 61.5), (10.2, 61.5)]
    )
    assert (hole == 255).all()
    assert land.min() < 200
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(61)))


def test_column_names_stay_plain_text():
    names = [r"$\oops$ a_b", "cost in $ or $", "_c"]
    posterior = cmix.Mixture(cmix.GaussianNIW()).fit(
        pd.DataFrame(np.column_stack([PLANE, PLANE[::-1, 0]]), columns=names), **QUICK
    )
    grid = posterior.plot()
    pixels(grid[0, 0])
    assert [ax.get_xlabel() for ax in grid[-1]] == names
    assert posterior.plot(columns=["_c", 0]).shape == (2, 2)


def test_many_points_are_binned():
    X = np.random.default_rng(0).normal(size=(6000, 2))
    ax = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(1)).fit(X, **QUICK).plot()
    assert max(len(collection.get_offsets()) for collection in ax.collections) < 100


def test_a_predictive_check_shows_its_observed_value():
    result = fitted("selection").predictive_check(np.std, replicates=50, rng=0)
    assert result.plot().lines[0].get_xdata()[0] == result.observed
