import functools
from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from fits import PLANE, fit
from helpers import QUICK, line_points

import cmix
from cmix import plot
from cmix.data.rows import AbsentRows
from cmix.plot._ranges import bulk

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


USES = {
    "step histogram": lambda ax: ax.hist(PLANE[:, 0], histtype="step"),
    "stairs": lambda ax: ax.stairs([1, 2]),
    "log scales": lambda ax: ax.set(xscale="log", yscale="log"),
    "fixed ticks": lambda ax: ax.set_xticks([0, 5, 10], ["a", "b", "c"]),
    "dates": lambda ax: ax.plot(np.array(["1970-01-01", "1970-01-03"], "datetime64[D]"), [0, 1]),
    "categories": lambda ax: ax.bar(["a", "b"], [1, 2]),
}


@pytest.mark.filterwarnings("error::UserWarning", "ignore::cmix.ConvergenceWarning", "ignore::cmix.ThresholdWarning")
@pytest.mark.parametrize("name", ["counts", "mixture"])
@pytest.mark.parametrize("use", USES)
def test_axes_that_were_used_before(use, name):
    ax = plt.subplots(figsize=(4, 3), dpi=50)[1]
    USES[use](ax)
    top, ticks = ax.get_ylim()[1] * ax.has_data(), ax.xaxis.get_major_locator()
    fitted(name).plot(ax=ax)
    assert ax.xaxis.get_major_locator() is ticks
    if name == "counts":
        x, y = ax.lines[-1].get_data()
        np.testing.assert_allclose(y, fitted(name).pdf(x))
        assert ax.get_ylim()[1] >= max(top, y.max())
    else:
        assert len(ax.images) == 1
        assert ax.get_xlim()[0] <= PLANE[:, 0].min() < PLANE[:, 0].max() <= ax.get_xlim()[1]
    pixels(ax)


@pytest.mark.parametrize(("draw", "name"), [(plot.density, "counts"), (plot.density, "mixture"), (plot.trace, "crp")])
def test_what_is_not_one_axes_is_refused(draw, name):
    figure, axes = plt.subplots(1, 13) if draw is plot.trace else plt.subplots(1, 2)
    for wrong in (axes, figure):
        with pytest.raises(cmix.InputError, match="ax must be one"):
            draw(fitted(name), ax=wrong)


@functools.cache
def with_a_wild_row(dim):
    X = np.vstack([np.random.default_rng(0).normal(size=(1000, dim)), np.full(dim, 5000)])
    return cmix.Mixture(cmix.GaussianNIW()).fit(X, **QUICK | {"draws": 10})


def assert_shows_the_bulk(ax, widest, note="1 row lies beyond the axes"):
    axes = np.ravel(ax)
    assert [text.get_text() for text in axes[0].texts] == [note]
    assert all(np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1).max() < widest for panel in axes)


@pytest.mark.parametrize(
    ("draw", "dim"),
    [(draw, dim) for draw in (plot.density, plot.clusters) for dim in (1, 2, 3)]
    + [(plot.latent, 1), (plot.retrodiction, 1), (functools.partial(plot.retrodiction, direction=[1, 1]), 2)],
)
def test_a_wild_row_is_counted_and_not_drawn(draw, dim):
    ax = np.ravel(draw(with_a_wild_row(dim)))[0]
    assert [text.get_text() for text in ax.texts] == ["1 row lies beyond the axes"]
    low, high = ax.get_xlim()
    assert -60 < low < -3 and 3 < high < 60


def test_the_histogram_of_the_bulk_has_the_bulks_share():
    ax = with_a_wild_row(1).plot()
    assert np.ptp(ax.get_xlim()) < 10
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1000 / 1001)


def test_a_wild_point_beside_a_curve_or_a_selection():
    x, y, yerr = line_points()
    y[3] = 5000
    assert_shows_the_bulk(cmix.OutlierModel().fit(x, y, yerr, **QUICK).plot(), 30)
    rows = with_a_wild_row(1)._data.sample
    assert_shows_the_bulk(plot.selection(cmix.SelectionModel(cmix.Normal(), cmix.Interval(-5)).fit(rows, **QUICK)), 15)


def test_a_wild_replicate():
    result = SimpleNamespace(observed=0.0, replicates=with_a_wild_row(1)._data.sample[:, 0], p_value=0.5)
    ax = plot.check(result)
    assert np.ptp(ax.get_xlim()) < 10
    assert ax.texts[0].get_text() == "1 replicate lies beyond the axes"


@pytest.mark.parametrize(
    ("at_hand", "sampled", "note"),
    [
        (True, np.s_[:500], "1 row lies"),
        (False, np.s_[:500], "at least 1 row lies"),
        (False, np.s_[::4], "about 4 rows lie"),
    ],
)
def test_rows_beyond_are_counted_outside_a_sample(at_hand, sampled, note):
    posterior = with_a_wild_row(1)
    data = replace(
        posterior._data,
        rows=posterior._data.rows if at_hand else AbsentRows(*posterior._data.rows.shape),
        sample=posterior._data.sample[sampled],
    )
    checks = {"_check_latent": posterior._check_latent, "_check_given": posterior._check_given}
    ax = plot.density(SimpleNamespace(_data=data, _density=posterior._density, **checks))
    assert_shows_the_bulk(ax, 10, f"{note} beyond the axes")


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: np.r_[rng.normal(size=980), rng.normal(5000, 1, 20)],
        lambda rng: np.r_[rng.normal(size=950), np.full(50, -9999)],
        lambda rng: np.r_[rng.normal(size=38), 9999, 9999],
        lambda rng: np.r_[np.zeros(998), 1, 3],
        lambda rng: rng.lognormal(size=1000),
        lambda rng: rng.exponential(size=50),
        lambda rng: rng.standard_t(5, size=1000),
    ],
    ids=["cluster", "heap", "small heap", "rare counts", "lognormal", "exponential", "t"],
)
def test_clusters_heaps_and_ordinary_tails_are_not_cut_off(make):
    samples = [make(np.random.default_rng(seed)) for seed in range(20)]
    assert all(len(bulk(values)) == len(values) for values in samples)


@pytest.mark.parametrize("name", ["mixture", "counts", "selection", "outliers"])
def test_ordinary_rows_need_no_note(name):
    assert not fitted(name).plot().texts
