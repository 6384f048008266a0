"""Figures draw what was observed of incomplete rows, and never the points that stand in for them."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import QUICK
from scipy import stats

import cmix
from cmix import Observations, plot

RNG = np.random.default_rng(0)
X = RNG.normal(size=(50, 3)) + 4 * (np.arange(50) % 2)[:, None]
x, SD = X[:, 0], RNG.uniform(0.1, 0.6, (50, 3))
LIMITS = RNG.uniform(-1, 5, 50)
EDGES, COUNTS = np.array([-3.0, -1, 0, 0.5, 2, 4, 7]), np.array([5, 30, 0, 25, 20, 20])
GRID = np.histogram2d(*RNG.normal(size=(2, 900)), 7)
HOLES = np.where(np.arange(150).reshape(50, 3) % 7 == 0, np.nan, X)
NORMAL, GAUSSIAN = cmix.NormalInverseGamma(), cmix.GaussianNIW()
LOG = cmix.Transformed(NORMAL, "log")
CASES = {
    "bins": (NORMAL, None, Observations.from_histogram(COUNTS * 10**7, EDGES)),
    "limit": (LOG, None, Observations.clipped(np.exp(x), 1, 100)),
    "limits": (NORMAL, None, Observations.censored(np.minimum(x, LIMITS), right=x > LIMITS)),
    "windows": (NORMAL, None, Observations(x, window=(x - 3 * SD[:, 1], x + 4 * SD[:, 2]))),
    "errors": (NORMAL, cmix.Interval(lower=0), Observations(x, sd=SD[:, 0], selected_on="true")),
    "counts": (
        cmix.PoissonGamma(),
        None,
        Observations(lower=[0, 1, 2, 3, 6], upper=[0, 1, 2, 5, np.inf], counts=[10, 20, 25, 36, 9]),
    ),
    "counted": (GAUSSIAN, None, Observations(X[:, :2], counts=np.arange(50))),
    "grid": (GAUSSIAN, None, Observations.from_histogram(*GRID)),
    "clipped": (GAUSSIAN, None, Observations.clipped(HOLES[:, :2], -0.5, 4.5)),
    "ellipses": (GAUSSIAN, None, Observations(X[:, :2], covariance=[[0.04, 0.05], [0.05, 0.09]])),
    "pairs": (GAUSSIAN, None, Observations(HOLES, sd=SD * [1, 1, 0])),
    "logs": (cmix.Transformed(GAUSSIAN, ["log", None, "log"]), None, Observations.clipped(np.exp(X / 2), 0.8)),
}


@functools.cache
def fitted(name):
    family, constraint, rows = CASES[name]
    return cmix.Mixture(family, constraint, cmix.Dirichlet(2)).fit(rows, **QUICK)


def marks(ax, kind):
    return [collection for collection in ax.collections if collection.get_gid() == kind]


def points(ax, kind):
    return np.concatenate([collection.get_offsets().data for collection in marks(ax, kind)])


def paths(ax, kind):
    return np.array([path.vertices for collection in marks(ax, kind) for path in collection.get_paths()])


def bars(ax):
    return np.array([(bar.get_x(), bar.get_width(), bar.get_height()) for bar in ax.patches]).T


def draw_populations(posterior):
    return posterior.populations().plot()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("draw", [plot.density, pytest.param(plot.clusters, marks=pytest.mark.long), draw_populations])
def test_every_dot_is_a_value_that_was_recorded(draw, name):
    rows, axes = CASES[name][2], np.ravel(draw(fitted(name)))
    recorded = rows.lower[rows.lower == rows.upper]
    for ax in axes:
        for dots in (c for c in ax.collections if type(c).__name__ == "PathCollection"):
            assert dots.get_gid(), "plain points were drawn"
            assert (
                dots.get_gid() in ("censored", "one value missing") or np.isin(dots.get_offsets()[:, 0], recorded).all()
            )
    assert any(ax.patches or any(c.get_gid() for c in ax.collections) for ax in axes)


def test_bins_are_drawn_as_given():
    left, width, height = bars(fitted("bins").plot())
    np.testing.assert_allclose(np.append(left, left[-1] + width[-1]), EDGES, atol=1e-12)
    np.testing.assert_allclose(width * height, COUNTS / COUNTS.sum())


def test_grouped_counts_share_a_bar_and_an_open_group_has_none():
    ax = fitted("counts").plot()
    np.testing.assert_allclose(bars(ax), [[-0.5, 0.5, 1.5, 2.5], [1, 1, 1, 3], [0.1, 0.2, 0.25, 0.12]])
    assert "9 →" in [text.get_text() for text in ax.texts]


def test_values_beyond_one_limit_keep_their_share():
    ax, below, above = fitted("limit").plot(), (x <= 0).sum(), (np.exp(x) >= 100).sum()
    left, width, height = bars(ax)
    assert width @ height == pytest.approx(1 - (below + above) / 50)
    assert 1 <= left[0] < left[-1] + width[-1] <= 100
    assert {f"← {below}", f"{above} →"} <= {text.get_text() for text in ax.texts}
    assert ax.get_xscale() == "log"


def test_many_narrow_bins_are_joined_and_never_cut():
    values = np.round(np.random.default_rng(1).normal(0, 40, 600))
    rows = Observations(lower=values - 0.5, upper=values + 0.5)
    left, width, height = bars(cmix.Mixture(NORMAL, weights=cmix.Dirichlet(1)).fit(rows, **QUICK).plot())
    edges = np.append(left, left[-1] + width[-1])
    assert len(left) < 50
    np.testing.assert_allclose(width * height * 600, np.histogram(values, edges)[0])
    assert (np.abs(edges[:, None] - values) > 0.5 - 1e-9).all()


@pytest.mark.parametrize("name", ["limits", "windows", "errors"])
def test_no_histogram_stands_under_a_density_that_it_does_not_estimate(name):
    ax = fitted(name).plot()
    ax.figure.canvas.draw()
    assert not ax.patches
    assert min(ax.get_yticks()) == 0
    assert (ax.get_ylabel() == "density") == (name == "limits")


def test_censored_rows_are_arrows_from_their_limits():
    ax = fitted("limits").plot()
    np.testing.assert_array_equal(points(ax, "censored")[:, 0], np.sort(LIMITS[x > LIMITS]))
    assert marks(ax, "censored")[0].get_paths()[0].vertices[:, 0].min() == 0, "it must point right"


def test_windows_and_error_bars_have_their_lengths():
    order = np.argsort(x)
    ax = fitted("errors").plot()
    np.testing.assert_allclose(paths(ax, "error, 1 sd")[:, :2, 0], (x[:, None] + SD[:, :1] * [-1, 1])[order])
    assert ax.get_xlim()[0] < x.min() < 0, "a measurement outside the region is in view"
    ax = fitted("windows").plot()
    windows = np.column_stack([x - 3 * SD[:, 1], x + 4 * SD[:, 2]])[order]
    np.testing.assert_allclose(paths(ax, "window")[..., 0], windows.clip(*ax.get_xlim()))


def test_correlated_errors_are_ellipses():
    ax = fitted("ellipses").plot()
    offsets = paths(ax, "error, 1 sd") - points(ax, "measured")[:, None]
    np.testing.assert_allclose((offsets @ np.linalg.inv([[0.04, 0.05], [0.05, 0.09]]) * offsets).sum(axis=2), 1)


def test_areas_follow_counts():
    corners = paths(fitted("grid").plot(), "bin, filled by its count")
    areas, counts = np.ptp(corners, axis=1).prod(axis=1), GRID[0][GRID[0] > 0]
    np.testing.assert_allclose(areas / areas.max(), counts / counts.max())
    (dots,) = marks(fitted("counted").plot(), "exact, area by count")
    np.testing.assert_allclose(np.sort(dots.get_sizes()) / dots.get_sizes().max(), np.arange(1, 50) / 49)


def test_a_missing_cell_puts_its_row_on_the_edge():
    panel = fitted("pairs").plot()[1, 0]
    lone = points(panel, "one value missing")
    assert len(lone) == np.isnan(HOLES[:, :2]).sum()
    assert (lone == [panel.get_xlim()[0], panel.get_ylim()[0]]).any(axis=1).all()


def test_retrodiction_keeps_the_bins_of_a_billion_rows():
    ax = plot.retrodiction(fitted("bins"))
    median, observed = (patch.get_data() for patch in ax.patches[-2:])
    np.testing.assert_allclose(observed.edges, EDGES, atol=1e-12)
    np.testing.assert_array_equal(observed.values, COUNTS * 10**7)
    expected = np.median(np.diff(fitted("bins").cdf_draws(EDGES)), axis=(0, 1)) * 1e9
    np.testing.assert_allclose(median.values, expected, rtol=0.01, atol=1e3)


@pytest.mark.parametrize("name", ["limits", "errors", "windows", "grid"])
@pytest.mark.long_except("limits", "errors", "windows")
def test_retrodiction_says_when_it_imputes(name):
    observed = plot.retrodiction(fitted(name)).patches[-1]
    assert ("imputed" in observed.get_label()) == (name == "limits")
    if name == "grid":
        np.testing.assert_array_equal(observed.get_data().values, GRID[0].sum(axis=1))
    elif name != "limits":
        np.testing.assert_array_equal(observed.get_data().values, np.histogram(x, observed.get_data().edges)[0])


def test_a_selection_lists_its_rows():
    model = cmix.SelectionModel(cmix.Normal(stats.norm(2, 3), 2), cmix.Probit(-2, 1))
    ax = plot.selection(model.fit(CASES["limits"][2], **QUICK))
    assert len(points(ax, "censored")) == (x > LIMITS).sum()
    assert len(ax.lines) == 2, "the curve and its foot, with no rug"


def test_marginals_and_conditionals_follow_a_transform():
    posterior = fitted("logs")
    ax = posterior.marginal(2).plot()
    grid, height = ax.lines[0].get_data()
    assert ax.get_xscale() == "log"
    np.testing.assert_allclose(np.diff(np.log(grid)), np.log(grid[1] / grid[0]))
    np.testing.assert_allclose(height, posterior.marginal(2).pdf(grid), rtol=1e-6)
    ax = posterior.conditional({0: 2.0}).plot(regions=True)
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert [ax.get_xscale() for ax in posterior.marginal([2, 1, 0]).plot()[-1]] == ["log", "linear", "log"]
    used = plt.subplots()[1]
    used.plot([1, 2])
    assert posterior.marginal(2).plot(used).get_xscale() == "linear"
