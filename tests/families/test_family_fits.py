"""Whole fits with the wrapped, wide, bounded and circular families."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, ExponentialGamma, assert_matches, assert_same_draws, import_file
from scipy import integrate, special, stats

import cmix
from cmix.densities.masses import TOLERANCE

pytestmark = pytest.mark.filterwarnings("ignore::cmix.ConvergenceWarning", "ignore::cmix.ThresholdWarning")
NORMAL = cmix.NormalInverseGamma()
LOGS = cmix.Transformed(NORMAL, "log")
RNG = np.random.default_rng(0)
Y = RNG.normal(size=(300, 2))
TABLE = pd.DataFrame({"income": np.exp(Y[:, 0]) + 0.5, "visits": RNG.poisson(3, 300), "owns": RNG.random(300) < 0.9})
MODELS = {
    "log": (LOGS, cmix.Interval(lower=0.5), TABLE["income"]),
    "nested": (cmix.Transformed(LOGS, cmix.Asinh(2)), cmix.Interval(lower=0.5), TABLE["income"]),
    "logit": (cmix.Transformed(cmix.Normal(), cmix.Logit(0, 80)), cmix.Interval(0.5, 80), TABLE["income"]),
    "pareto": (cmix.Transformed(ExponentialGamma(2, 1), "log"), None, TABLE["income"] + 1),
    "plane": (cmix.Transformed(cmix.GaussianNIW(), [None, "asinh"]), cmix.Box(-5, 9), Y),
    "diagonal": (cmix.GaussianDiagonal(), cmix.Box(-4, 4), Y),
    "mixed": (
        cmix.Independent(LOGS, cmix.PoissonGamma(), cmix.BinomialBeta(1)),
        cmix.Box([0.5, 0, 0], np.inf),
        TABLE,
    ),
    "binomial": (cmix.BinomialBeta(15), cmix.Interval(lower=1), TABLE["visits"] + 1),
    "categorical": (cmix.CategoricalDirichlet(15), cmix.Interval(lower=1), TABLE["visits"] + 1),
    "circle": (cmix.VonMises(24, start=-12), cmix.Interval(-5, 5), Y[:, 0] + 24),
}


@pytest.mark.parametrize("shard_size", [pytest.param(None, marks=pytest.mark.long), 100])
@pytest.mark.parametrize("name", MODELS)
def test_a_fit_can_be_saved_pickled_and_extended(name, shard_size, tmp_path):
    family, constraint, X = MODELS[name]
    posterior = cmix.Mixture(family, constraint).fit(X, shard_size=shard_size, n_jobs=1, **QUICK | {"draws": 8})
    posterior.save(tmp_path / "fit")
    loaded = cmix.load(tmp_path / "fit", **({"family": family} if name == "pareto" else {}))
    assert loaded.model == posterior.model
    assert_same_draws(loaded.extend(3), pickle.loads(pickle.dumps(posterior)).extend(3))
    assert np.isfinite(loaded.logpdf(loaded.sample(50, rng=0))).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_selection_model_takes_each_family(name):
    family, constraint, X = MODELS[name]
    posterior = cmix.SelectionModel(family, constraint or cmix.Interval(1.5, 90)).fit(
        X, n_jobs=1, **QUICK | {"chains": 1}
    )
    assert np.isfinite(posterior.logpdf(X)).all()


@pytest.mark.parametrize("name", ["log", "nested", "logit", "pareto", "circle", "binomial", "categorical"])
def test_a_density_is_normalised_in_the_datas_units(name):
    family, constraint, X = MODELS[name]
    posterior = cmix.Mixture(family, constraint).fit(X, n_jobs=1, **QUICK | {"draws": 5})
    if family.discrete:
        assert posterior.pdf(np.arange(-1, 20)).sum() == pytest.approx(1)
        return
    x = np.linspace(-5, 5, 4001) if name == "circle" else np.geomspace(0.5 if constraint else 1, 30, 4001)
    inside = posterior.probability(cmix.Interval(x[0], x[-1])).mean()
    # A region's probability under a family in Python is found by sampling.
    tolerance = TOLERANCE if name == "pareto" else 1e-5
    assert integrate.simpson(posterior.pdf(x), x=x) == pytest.approx(inside, rel=tolerance)
    assert np.mean(posterior.sample(20_000, rng=0) <= x[2000]) == pytest.approx(
        integrate.simpson(posterior.pdf(x[:2001]), x=x[:2001]), abs=4.5 * 0.5 / np.sqrt(20_000)
    )


@pytest.mark.parametrize(("name", "column"), [("mixed", 1), ("plane", 1), ("diagonal", 0)])
def test_a_marginal_agrees_with_samples(name, column):
    family, constraint, X = MODELS[name]
    posterior = cmix.Mixture(family, constraint).fit(X, n_jobs=1, **QUICK | {"draws": 5})
    found, points = posterior.marginal([column]).cdf([1.0])[0], posterior.sample(20_000, rng=0)
    assert found == pytest.approx(np.mean(points[:, column] <= 1), abs=4.5 * 0.5 / np.sqrt(20_000))


def test_the_mass_of_a_box_is_exact_for_independent_columns():
    family, constraint, X = MODELS["mixed"]
    draws = cmix.Mixture(family, cmix.Box([0.5, 0, 0], [90, 12, 1])).fit(X, n_jobs=1, **QUICK).draws
    income = stats.norm(draws["income_mean"], draws["income_sd"])
    each = (income.cdf(np.log(90)) - income.cdf(np.log(0.5))) * stats.poisson.cdf(12, draws["visits_rate"])
    np.testing.assert_allclose(draws["mass"], (each * draws["weight"]).sum(axis=2))
    assert draws["owns_probability"].shape == draws["weight"].shape


@pytest.mark.parametrize("shard_size", [None, 100])
def test_defaults_and_the_widths_of_heaps_are_those_of_the_transformed_rows(shard_size):
    y = np.append(3 * Y[:, 0], np.full(80, 12.34))
    with pytest.warns(cmix.DataWarning, match=f"exactly {int(np.exp(12.34))}"):
        wrapped = cmix.Mixture(LOGS).fit(np.exp(y), shard_size=shard_size, n_jobs=1, **QUICK)._problem
    with pytest.warns(cmix.DataWarning):
        plain = cmix.Mixture(NORMAL).fit(y, shard_size=shard_size, n_jobs=1, **QUICK)._problem
    for name in ("center", "scale", "rounding"):
        np.testing.assert_allclose(getattr(wrapped.data.summary.working, name), getattr(plain.data.summary, name))
    spread = wrapped.held.maker.arranger.spread(np.exp(y)[:, None])
    np.testing.assert_allclose(np.log(spread), plain.held.maker.arranger.spread(y[:, None]), atol=1e-12)


def test_quadrature_under_a_transform():
    """The mass that a very skewed log-normal gives to a probit."""
    x = np.exp(5 * Y[:, 0])
    draws = cmix.SelectionModel(LOGS, cmix.Probit(0, 0.5)).fit(x, n_jobs=1, **QUICK | {"chains": 1}).draws
    z = np.linspace(-9, 9, 20_001)
    chance = special.ndtr(0.5 * np.exp(draws["mean"][0, :5, None] + draws["sd"][0, :5, None] * z))
    np.testing.assert_allclose(draws["mass"][0, :5], integrate.simpson(chance * stats.norm.pdf(z), x=z), rtol=1e-6)


def test_one_von_mises_on_an_arc_agrees_with_a_grid():
    x = np.random.default_rng(1).vonmises(1, 2, 80)
    x = x[(x > -0.5) & (x < 2)]
    model = cmix.SelectionModel(cmix.VonMises(start=-2, shape=3, rate=1), cmix.Interval(-0.5, 2))
    draws = model.fit(x, chains=2, rng=0, n_jobs=1).draws
    mean, kappa = np.meshgrid(np.linspace(-2, 2 * np.pi - 2, 300), np.linspace(0.01, 12, 200))
    mass = stats.vonmises.cdf(2, kappa, mean) - stats.vonmises.cdf(-0.5, kappa, mean)
    height = stats.vonmises.logpdf(x[:, None, None], kappa, mean).sum(axis=0) - len(x) * np.log(mass)
    weight = special.softmax(height + stats.gamma.logpdf(kappa, 3))
    for name, values in [("mean", mean), ("kappa", kappa)]:
        center = (weight * values).sum()
        assert_matches(draws[name], center, np.sqrt((weight * (values - center) ** 2).sum()))


@pytest.mark.parametrize("name", ["diagonal", "binomial", "categorical", pytest.param("mixed", marks=pytest.mark.long)])
def test_free_coordinates_carry_the_prior(name):
    """With nothing rejected, Metropolis on the coordinates must find the conjugate posterior."""
    family, _, X = MODELS[name]
    X = np.asarray(X, dtype=float).reshape(len(X), -1)[:6]
    family = cmix.CategoricalDirichlet(3, 2) if name == "categorical" else family
    X = X % 3 if name == "categorical" else X
    posterior = cmix.SelectionModel(family, cmix.Box(-np.inf, np.inf)).fit(X, chains=2, rng=0, n_jobs=1)
    kernel = posterior._kernel
    exact = kernel.unpack(kernel.posterior_draws(np.tile(kernel.statistics_of(X).sum(axis=1), (20_000, 1)), 0))
    for parameter, values in exact.items():
        below = (posterior.draws[parameter] < np.median(values, axis=0)).mean(axis=(0, 1))
        np.testing.assert_allclose(below, 0.5, atol=0.07)


def test_angles_are_taken_modulo_the_period():
    hours = np.round(Y[:, 0] * 8) / 4
    first, second = (cmix.Mixture(cmix.VonMises(24)).fit(x, n_jobs=1, **QUICK) for x in (hours, hours + 48))
    assert_same_draws(first, second)
    np.testing.assert_allclose(first.pdf([-1, 47, 24.5]), first.pdf([23, 23, 0.5]))
    assert first.labels([-1]) == first.labels([23])
    with pytest.raises(cmix.InputError, match="start="):
        first.probability(cmix.Interval(-1, 1))


def test_a_background_counts_only_the_whole_columns():
    rng = np.random.default_rng(0)
    flat = np.column_stack([rng.uniform(0, 24, 600), rng.integers(4, size=600)])
    X = np.vstack([flat, np.column_stack([rng.normal(0, 0.5, 1400), np.zeros(1400)])])
    family = cmix.Independent(cmix.VonMises(24, shape=20, rate=0.4), cmix.CategoricalDirichlet(4, 0.1))
    posterior = cmix.Mixture(family, weights=cmix.Dirichlet(1), background=None).fit(X, n_jobs=1, **QUICK)
    assert posterior.draws["background"].mean() == pytest.approx(0.3, abs=0.02)
    grid = np.stack(np.meshgrid(np.arange(0, 24, 0.05), range(4)), axis=-1).reshape(-1, 2)
    assert 0.05 * posterior.pdf(grid).sum() == pytest.approx(1)


def test_rounded_angles_get_no_spikes():
    x = np.round(np.random.default_rng(0).vonmises(0, 3, 1000) * 12 / np.pi)
    posterior = cmix.Mixture(cmix.VonMises(24)).fit(x, n_jobs=1, **QUICK | {"warmup": 400})
    assert posterior.pdf([0])[0] < 1.25 * posterior.pdf([0.5])[0]


@pytest.mark.long
def test_five_groups_in_300_columns_are_recovered():
    rng = np.random.default_rng(0)
    group = rng.integers(5, size=1500)
    X = rng.normal(rng.normal(0, 0.5, (5, 300))[group])
    labels = (
        cmix.Mixture(cmix.GaussianDiagonal()).fit(X, n_jobs=1, draws=10, warmup=150, thin=1, chains=1, rng=0).labels()
    )
    assert len(set(labels)) == len(set(zip(labels, group, strict=True))) == 5


@pytest.mark.parametrize(
    ("name", "scales"),
    [("log", ("log", "linear")), ("logit", ("function", "linear")), ("plane", ("linear", "asinh")), ("mixed", None)],
)
@pytest.mark.long_except("log-scales0", "plane-scales2")
def test_a_plot_takes_the_scale_of_its_transform(name, scales):
    family, constraint, X = MODELS[name]
    posterior = cmix.Mixture(family, constraint).fit(X, n_jobs=1, **QUICK | {"draws": 5})
    ax = posterior.plot(regions=np.ndim(X) == 2)
    corner = ax[-1, 0] if scales is None else ax
    corner.figure.canvas.draw()
    assert (corner.get_xscale(), corner.get_yscale()) == (scales or ("log", "linear"))
    if np.ndim(X) == 1:
        x, height = ax.lines[0].get_data()
        np.testing.assert_allclose(height, posterior.pdf(x))
    for figure in (cmix.plot.clusters, cmix.plot.retrodiction):
        assert figure(posterior).get_xscale() == corner.get_xscale()
    groups = posterior.populations().plot(columns=None if np.ndim(X) == 1 else (0, 1))
    assert groups.get_xscale() == corner.get_xscale()


def fit(family, X, constraint=None):
    return cmix.Mixture(family, constraint).fit(X, **QUICK)


REFUSALS = {
    "0.0 in row 1.*'asinh'.*censored": lambda: fit(LOGS, [1, 0, 2]),
    "strictly between 0 and 1": lambda: fit(cmix.Transformed(NORMAL, "logit"), [0.5, 1]),
    "values from 1 to inf": lambda: fit(cmix.Transformed(ExponentialGamma(1, 1), "log"), [0.5, 2]),
    "transform must be 'log'": lambda: cmix.Transformed(NORMAL, np.log),
    "cannot be transformed": lambda: cmix.Transformed(cmix.PoissonGamma(), "log"),
    "describes 2 column.*X has 3": lambda: fit(cmix.Transformed(cmix.GaussianNIW(), ["log", None]), TABLE),
    "describes 1 column.*X has 2": lambda: fit(cmix.Independent(NORMAL), Y),
    "fractional.*column 1": lambda: fit(cmix.Independent(NORMAL, cmix.PoissonGamma()), np.abs(Y)),
    "column 'x1' is constant": lambda: fit(cmix.Independent(NORMAL, NORMAL), Y * [1, 0]),
    "one family for each column": cmix.Independent,
    "from 0 to 3": lambda: fit(cmix.BinomialBeta(3), [1, 4]),
    "from 0 to 2": lambda: fit(cmix.CategoricalDirichlet(3), [1, 2, 3]),
    "one for each category": lambda: cmix.CategoricalDirichlet(3, [1, 1]),
    "lower below upper": lambda: cmix.Logit(1, 0),
    r"VonMises\(start=": lambda: fit(cmix.VonMises(), [0.5, -0.5], cmix.Interval(-1, 1)),
    "limit is 100: use GaussianDiagonal": lambda: fit(cmix.GaussianNIW(), np.eye(3, 101)),
    "span no volume": lambda: fit(cmix.Transformed(cmix.GaussianNIW(), "log"), np.exp(Y[:, :1] * [1, 2])),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_work_is_refused_with_the_cure(message):
    with pytest.raises(cmix.InputError, match=message):
        REFUSALS[message]()


@pytest.mark.long
def test_the_losses_meet_their_targets(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    for name, (truth, model, target) in import_file(ROOT / "benchmarks" / "families.py").cases().items():
        X, test = np.split(truth.rvs(size=11_000, random_state=np.random.default_rng(0)), [1000])
        best = truth.logpdf(test) if hasattr(truth, "logpdf") else truth.logpmf(test)
        assert (best - model.fit(X, rng=0).logpdf(test)).mean() < target, name
