import warnings

import numpy as np
import pytest
from helpers import ROOT, ExponentialGamma, assert_matches, assert_mean_is, import_file
from scipy import special, stats
from scipy.stats import halfnorm, norm

import cmix

LATENT = cmix.Normal(norm(0, 5 / 2.32), halfnorm(scale=5 / 2.57))
THRESHOLD = cmix.Threshold(upper=norm(5, 5 / 2.32))
PROBIT = cmix.Probit(norm(0, 3 / 2.32), halfnorm(scale=3 / 2.32))
WIDE = cmix.GaussianNIW(np.zeros(5), 1, np.eye(5), 7)
ON_SUM = cmix.Probit(norm(0, 3 / 2.32), stats.truncnorm(-np.inf, 0, scale=3 / 2.57), direction=np.ones(5))
# Each posterior's (mean, sd), by NUTS on the exact mass or on a grid.
# fmt: off
CASES = {
    "threshold": (LATENT, THRESHOLD, "selection_threshold", None,
                  {"mean": (3.14058, 0.14483), "sd": (2.08085, 0.08965), "upper": (4.75016, 0.0055)}),
    "threshold, counted": (LATENT, THRESHOLD, "selection_threshold", 230,
                           {"mean": (3.00488, 0.05901), "sd": (2.00263, 0.0471), "upper": (4.75066, 0.00597)}),
    "known latent": (cmix.Normal(-1, 3), PROBIT, "selection_probit", None,
                     {"location": (2.23299, 0.15039), "slope": (0.70564, 0.04129)}),
    "probit": (LATENT, PROBIT, "selection_probit", None,
               {"location": (1.3719, 0.7087), "slope": (0.7761, 0.1371), "mean": (0.7816, 1.4283),
                "sd": (2.6204, 0.3631)}),
    "probit, counted": (LATENT, PROBIT, "selection_probit", 4694,
                        {"location": (2.14092, 0.19869), "slope": (0.7199, 0.05478), "mean": (-0.98911, 0.29191),
                         "sd": (3.05144, 0.15888)}),
    "calibrated": (LATENT, PROBIT, "selection_probit", None,
                   {"location": (2.14634, 0.16715), "slope": (0.70688, 0.04392), "mean": (-0.84831, 0.84267),
                    "sd": (2.99891, 0.23557)}),
    "5d": (WIDE, ON_SUM, "selection_probit_5d", None,
           {"location": (1.8174, 0.6761), "slope": (-0.9338, 0.1659), "sum_mean": (2.7169, 0.9857),
            "sum_sd": (1.5031, 0.2122)}),
    "5d, counted": (WIDE, ON_SUM, "selection_probit_5d", 1559,
                    {"location": (1.8553, 0.3291), "slope": (-0.9154, 0.1715), "sum_mean": (2.3863, 0.2111),
                     "sum_sd": (1.4531, 0.1079)}),
}
# fmt: on
RUNS = [(case, "auto", None) for case in CASES] + [
    ("threshold", "augmentation", 800),
    ("threshold, counted", "augmentation", 800),
]
RUNS += [("known latent", method, 800) for method in ("exact", "quadrature", "monte-carlo", "importance")]
SHORT = {"draws": 500, "warmup": 300, "chains": 2, "rng": 0}


@pytest.mark.filterwarnings("error::cmix.MassWarning")
@pytest.mark.parametrize(("case", "method", "draws"), RUNS)
@pytest.mark.long_except(
    "calibrated-auto-None",
    "known latent-quadrature-800",
    "threshold, counted-augmentation-800",
    "threshold-auto-None",
    "5d, counted-auto-None",
)
def test_reference_posteriors(read, case, method, draws):
    family, selection, file, n_rejected, expected = CASES[case]
    calibration = (read("selection_probit_calibration"), norm(2, 3)) if case == "calibrated" else None
    options = {"method": method, "n_rejected": n_rejected, "calibration": calibration, "draws": draws}
    draws = dict(cmix.SelectionModel(family, selection).fit(read(file), rng=0, **options).draws)
    if family is WIDE:
        draws |= {"sum_mean": draws["mean"].sum(axis=2), "sum_sd": np.sqrt(draws["covariance"].sum(axis=(2, 3)))}
    for name, moments in expected.items():
        assert_matches(draws[name], *moments, check_sd=family is not WIDE)


def select(rng, X, chance):
    kept = rng.random(len(X)) < chance
    return X[kept], int((~kept).sum())


@pytest.mark.parametrize("method", ["exact", "quadrature", "augmentation", "monte-carlo", "importance"])
@pytest.mark.parametrize("extra", [None, "count", "calibration"])
@pytest.mark.long_except(
    "None-exact",
    "None-quadrature",
    "count-exact",
    "count-quadrature",
    "calibration-exact",
    "calibration-quadrature",
    "count-augmentation",
    "None-monte-carlo",
    "count-importance",
)
def test_every_method_against_a_grid(method, extra):
    rng = np.random.default_rng(0)
    y, n_rejected = select(rng, z := rng.normal(0, 1, 120), special.ndtr(1.5 * (z - 0.3)))
    known = select(rng, z := rng.normal(1, 1, 60), special.ndtr(1.5 * (z - 0.3)))[0]
    mean, location = np.meshgrid(*[np.linspace(-3, 3, 301)] * 2, sparse=True)
    mass = special.ndtr(1.5 * (mean - location) / np.hypot(1, 1.5))
    log_density = norm.logpdf(mean, 0, 0.7) + norm.logpdf(location, 0, 0.7)
    log_density += norm.logpdf(y[:, None], mean).sum(axis=0)
    log_density += special.log_ndtr(1.5 * (y - location)).sum(axis=1, keepdims=True)
    log_density += n_rejected * np.log1p(-mass) if extra == "count" else -len(y) * np.log(mass)
    for value in known if extra == "calibration" else ():
        log_density += special.log_ndtr(1.5 * (value - location)) - special.log_ndtr(
            1.5 * (1 - location) / np.hypot(1, 1.5)
        )
    weight = special.softmax(log_density)

    model = cmix.SelectionModel(cmix.Normal(norm(0, 0.7), 1), cmix.Probit(norm(0, 0.7), 1.5))
    options = {"count": {"n_rejected": n_rejected}, "calibration": {"calibration": (known, norm(1, 1))}}.get(extra, {})
    draws = model.fit(y, method=method, **options, **SHORT | {"draws": 1000}).draws
    for name, grid in [("mean", mean), ("location", location), ("mass", mass)]:
        assert_mean_is(draws[name], center := (weight * grid).sum())
        assert_mean_is((draws[name] - center) ** 2, (weight * (grid - center) ** 2).sum())


@pytest.mark.parametrize("method", ["auto", "augmentation"])
@pytest.mark.long
def test_a_users_family_and_selection_against_a_grid(method):
    rng = np.random.default_rng(0)
    y = select(rng, z := rng.exponential(1, 150), -np.expm1(-z / 0.5))[0]
    rate, rise = np.meshgrid(np.linspace(0.3, 2.5, 200), np.linspace(0.2, 1.2, 200))
    log_density = stats.gamma.logpdf(rate, 2) + sum(
        np.log(rate * -np.expm1(-v / rise) * (1 + rate * rise)) - rate * v for v in y
    )
    selection = cmix.SelectionFunction(lambda X, rise: -np.expm1(-X[:, 0] / rise), rise=stats.uniform(0.2, 1))
    posterior = cmix.SelectionModel(ExponentialGamma(2, 1), selection).fit(
        y, method=method, n_jobs=1, **SHORT | {"warmup": 100, "draws": 600, "chains": 1}
    )
    assert posterior.settings["method"] == ("quadrature" if method == "auto" else method)
    assert_mean_is(posterior.draws["rate"], (special.softmax(log_density) * rate).sum())
    assert_mean_is(posterior.draws["rise"], (special.softmax(log_density) * rise).sum())


def test_sampling_along_one_direction_agrees_with_sampling_every_parameter():
    rng = np.random.default_rng(0)
    X = select(rng, Z := rng.multivariate_normal([0, 1], [[1, 0.6], [0.6, 2]], 80), special.ndtr(Z @ [1, -0.5]))[0]
    family, probit = cmix.GaussianNIW([0.5, 0], 2, [[3, 1], [1, 4]], 6), cmix.Probit(0, 1, [1, -0.5])
    projected = cmix.SelectionModel(family, probit).fit(X, draws=5000, rng=0)
    whole = cmix.SelectionModel(family, probit & cmix.Ball([0, 0], 1e3)).fit(X, **SHORT | {"draws": 1500})
    assert (projected.settings["method"], whole.settings["method"]) == ("exact", "augmentation")
    for name in ("mean", "covariance"):
        for index in np.ndindex(whole.draws[name].shape[2:]):
            reference = projected.draws[name][(..., *index)]
            assert_mean_is(whole.draws[name][(..., *index)], reference.mean(), slack=reference.std() / 100)


def test_both_signs_of_a_slope_are_visited():
    y = np.random.default_rng(0).normal(size=40)
    model = cmix.SelectionModel(stats.norm(), cmix.Probit(0, stats.uniform(-3, 6)) | cmix.Interval(-1e-9, 1e-9))
    slope = model.fit(np.append(y, -y), **SHORT).draws["slope"]
    assert_mean_is(slope > 0, 0.5)


def test_a_known_latent_in_several_dimensions():
    rng, latent = np.random.default_rng(0), stats.multivariate_normal([0, 1, 2], np.eye(3) + 0.5)
    X = select(rng, Z := latent.rvs(1500, rng), special.expit(2 * (Z.sum(axis=1) - 3)))[0]
    draws = cmix.SelectionModel(latent, cmix.Logistic(None, None, np.ones(3))).fit(X, **SHORT).draws
    assert abs(draws["location"].mean() - 3) < 4 * draws["location"].std() < 1
    assert abs(draws["slope"].mean() - 2) < 4 * draws["slope"].std() < 1.5


@pytest.mark.parametrize("method", ["importance", "monte-carlo"])
def test_a_rough_mass_in_five_dimensions_is_not_quiet(method):
    rng = np.random.default_rng(0)
    X = select(rng, Z := rng.normal(0.5, 1, (2000, 5)), special.ndtr(2 - Z.sum(axis=1)))[0]
    model = cmix.SelectionModel(WIDE, cmix.Probit(2, -1, np.ones(5)) & cmix.Ball(np.zeros(5), 100))
    with pytest.warns(cmix.MassWarning, match="move the posterior"):
        posterior = model.fit(X, method=method, mass_samples=128, draws=50, warmup=50, chains=1, rng=0)
    assert posterior.draws["mass_error"].mean() > 0.003


@pytest.mark.parametrize("name", ["threshold", "probit", "poisson"])
@pytest.mark.long
def test_simulation_based_calibration(name):
    calibration = import_file(ROOT / "benchmarks" / "calibration.py")
    assert min(calibration.uniformity(calibration.ranks(name, replications=60)).values()) > 1e-3


def test_a_mixture_behind_a_probit_is_recovered():
    rng, at = np.random.default_rng(0), np.linspace(-3, 4, 50)
    z = rng.normal(np.where(rng.random(3000) < 0.6, -1, 2), 0.8)
    y, truth = select(rng, z, special.ndtr(0.6 * z))[0], 0.6 * norm.pdf(at, -1, 0.8) + 0.4 * norm.pdf(at, 2, 0.8)
    coverage = []
    for selection in (cmix.Probit(0, 0.6), None):
        posterior = cmix.Mixture(cmix.NormalInverseGamma(), selection, cmix.Dirichlet(2)).fit(
            y, draws=300, chains=2, rng=0
        )
        lower, upper = posterior.pdf_band(at, latent=True)
        coverage.append(((lower <= truth) & (truth <= upper)).mean())
    assert coverage[0] > 0.8
    assert coverage[1] < 0.2


def test_a_mixture_warns_of_an_unknown_selection_unless_the_count_is_known():
    rng = np.random.default_rng(0)
    y, n_rejected = select(rng, z := rng.normal(size=200), special.ndtr(z))
    model = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Probit(norm(), 1))
    with pytest.warns(cmix.IdentifiabilityWarning, match="n_rejected"):
        model.fit(y, draws=5, warmup=5, thin=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", cmix.IdentifiabilityWarning)
        posterior = model.fit(y, n_rejected=n_rejected, draws=20, warmup=50, thin=1, rng=0)
    assert (posterior.draws["n_rejected"] == n_rejected).all()
    grid = np.linspace(-30, 30, 20_001)
    assert np.trapezoid(posterior.pdf(grid), grid) == pytest.approx(1, abs=1e-3)


START = {"draws": 2, "warmup": 5, "thin": 1, "chains": 1}
EVENTS = np.random.default_rng(0).normal(size=200)
BELOW = EVENTS[EVENTS < 1]
SOFT = select(np.random.default_rng(1), EVENTS, special.ndtr(2 * EVENTS))[0]


@pytest.mark.parametrize("method", ["exact", "quadrature", "augmentation", "monte-carlo", "importance"])
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(("selection", "y"), [(THRESHOLD, BELOW), (PROBIT, SOFT)], ids=["threshold", "probit"])
@pytest.mark.filterwarnings("ignore::cmix.MassWarning")
def test_no_method_needs_a_lucky_start(method, counted, selection, y):
    options = {"method": method, "n_rejected": len(EVENTS) - len(y) if counted else None, "mass_samples": 128}
    for seed in range(8 if method == "augmentation" else 1):
        posterior = cmix.SelectionModel(LATENT, selection).fit(y, rng=seed, **options, **START)
        assert np.isfinite(posterior.draws["mean"]).all()


@pytest.mark.parametrize(
    ("family", "selection", "y"),
    [
        (norm(), cmix.Threshold(upper=norm(0, 1e6)), BELOW),
        (cmix.Normal(), cmix.Probit(norm(0, 1e6), 2), SOFT),
        (cmix.Normal(), cmix.Interval(upper=8), SOFT),
    ],
    ids=["vague threshold", "vague probit", "distant edge"],
)
def test_augmentation_starts_where_most_of_the_prior_rejects_nothing(family, selection, y):
    model, options = cmix.SelectionModel(family, selection), {"n_rejected": len(EVENTS) - len(y), "chains": 2, "rng": 0}
    mass = model.fit(y, method="augmentation", draws=200, warmup=100, **options).draws["mass"]
    exact = model.fit(y, method="exact", draws=500, **options).draws["mass"]
    assert_mean_is(mass, exact.mean(), slack=exact.std() / 20)
