"""The whole wait for an answer, in units of what a user would do instead: scikit-learn's scan by BIC."""

import argparse
import subprocess
import sys
import warnings

import numpy as np
import shapely
from harness import EXAMPLES, begin, fastest, header, row, timed
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.mixture import GaussianMixture

import cmix

sys.path.append(str(EXAMPLES / "extending"))
from waiting_times import ExponentialGamma

LOG_NORMALS = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"))


def scan(X):
    return min(GaussianMixture(k, random_state=0).fit(X).bic(X) for k in range(1, 21))


def gaussians(train, test, region=None):
    return cmix.Mixture(cmix.GaussianNIW(), region), train, test


def tight_clusters(session, rng):
    """Clusters of unequal sizes in the city, a street or two across. A fifth of the rows repeat another's place."""
    city = session.split("chicago")[2]
    lower, upper = np.reshape(city.geometry.bounds, (2, 2))
    centers = rng.uniform(lower, upper, (2000, 2))
    centers = centers[shapely.contains_xy(city.geometry, *centers.T)][:300]
    sizes = rng.lognormal(0, 0.7, 300)
    X = rng.normal(centers[rng.choice(300, 9000, p=sizes / sizes.sum())], 0.002 * (upper - lower))
    X = X[city.contains(X)][:7100]
    X[:1400] = X[rng.integers(1400, 7100, 1400)]
    X = rng.permutation(X)
    return gaussians(X[:5700], X[5700:], city)


def zipf(_session, rng):
    counts = np.minimum(rng.zipf(1.7, 1500), 50_000)
    return cmix.Mixture(cmix.PoissonGamma(), cmix.Interval(lower=1)), counts[:1200], counts[1200:]


def numpy_family(_session, rng):
    times = rng.exponential(rng.choice([0.3, 3], 400))
    times = times[(times > 0.1) & (times < 8)]
    return cmix.Mixture(ExponentialGamma(2, 1), cmix.Interval(0.1, 8)), times[:100], times[100:200]


def million(_session, rng):
    centers, spreads = rng.uniform(0.1, 0.9, (20, 4)), rng.uniform(0.03, 0.08, (20, 4))
    group = rng.integers(20, size=1_200_000)
    X = rng.normal(centers[group], spreads[group])
    X = X[((X > 0) & (X < 1)).all(axis=1)]
    return gaussians(X[:1_000_000], X[1_000_000:1_010_000], cmix.Box(0, 1))


def brackets(households):
    """Log-normal incomes in ten brackets, the last of which is open."""

    def make(_session, rng):
        edges = 1000 * np.array([0, 10, 15, 25, 35, 50, 75, 100, 150, 200, np.inf])
        incomes = stats.lognorm(0.85, scale=55_000)
        counts = rng.multinomial(households, np.diff(incomes.cdf(edges)))
        rows = cmix.Observations(lower=edges[:-1], upper=edges[1:], counts=counts)
        return LOG_NORMALS, rows, incomes.rvs(200, rng)

    return make


def histogram(_session, rng):
    values = np.where(rng.random(100_200) < 0.6, rng.normal(-1, 0.7, 100_200), rng.normal(2, 1, 100_200))
    counts, edges = np.histogram(values[200:], 36)
    rows = cmix.Observations(lower=edges[:-1], upper=edges[1:], counts=counts)
    return cmix.Mixture(cmix.NormalInverseGamma()), rows, values[:200]


def life_test(_session, rng):
    """Weibull lifetimes, in a test that is stopped when 0.7% of the units are expected to have failed."""
    lifetimes = stats.weibull_min(1.5, scale=10_000)
    times, end = lifetimes.rvs(5000, rng), lifetimes.ppf(0.007)
    rows = cmix.Observations.censored(np.minimum(times, end), right=times > end)
    return LOG_NORMALS, rows, lifetimes.ppf(0.007 * rng.random(200))


def quasars(session, _rng):
    table = session.table("efron_petrosian_quasars")
    rows = cmix.Observations(table["value"], window=(table["lower"], table["upper"]))
    return cmix.Mixture(cmix.NormalInverseGamma()), rows, rows


#: Each job's model, training rows and test rows, and whether it is measured against a scan of its own rows.
JOBS = {
    "Chicago": (lambda session, _: gaussians(*session.split("chicago")), True),
    "GvHD": (lambda session, _: gaussians(*session.split("gvhd")), True),
    "tight clusters": (tight_clusters, True),
    "wine": (lambda *_: gaussians(load_wine().data, load_wine().data), False),
    "Zipf counts": (zipf, False),
    "NumPy family": (numpy_family, False),
    "brackets of 1e5": (brackets(10**5), False),
    "brackets of 1e8": (brackets(10**8), False),
    "36 bins": (histogram, False),
    "life test": (life_test, False),
    "quasars": (quasars, False),
    "a million rows": (million, True),
}


def scan_seconds(X):
    """A scan of many rows is taken to cost ten times that of a tenth of them."""
    share = 10 if len(X) > 100_000 else 1
    return share * min(timed(lambda: scan(X[::share]))[0] for _ in range(1 if share > 1 else 2))


def job(model, train, test, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        posterior = model.fit(train, rng=seed)
    warned = any(warning.category is cmix.ConvergenceWarning for warning in caught)
    return posterior, posterior.logpdf(test).mean(), warned


def jobs(session, chicago_unit):
    header("default fit, then logpdf", "seconds", "scan, seconds", "units", "sweeps a chain", "held-out", "warnings")
    for name in session.arguments.jobs:
        make, own_scan = JOBS[name]
        model, train, test = make(session, np.random.default_rng(0))
        unit, results = scan_seconds(train) if own_scan and name != "Chicago" else chicago_unit, []
        n_warned = 0
        for seed in session.arguments.seeds:
            seconds, (posterior, score, warned) = timed(lambda: job(model, train, test, seed))  # noqa: B023
            results.append([seconds, posterior._plan.sweeps_for(posterior.n_draws), score])
            n_warned += warned
        seconds, sweeps, score = np.median(results, axis=0)
        row(name, seconds, unit, seconds / unit, int(sweeps), f"{score:.3f}", n_warned)


def queries(session, unit):
    train, _, city = session.split("chicago")
    fitted = cmix.Mixture(cmix.GaussianNIW(), city).fit(train, rng=0)
    rows = fitted.sample(100_000, rng=0)
    header("after the Chicago fit, each from a fresh posterior", "seconds", "units")
    for name in ("logpdf", "labels", "membership", "relabel", "populations"):
        method = getattr(type(fitted)(fitted._run), name)
        seconds = timed(lambda: method(rows) if name == "logpdf" else method())[0]  # noqa: B023
        row("logpdf of 100,000 rows" if name == "logpdf" else f"{name}()", seconds, seconds / unit)


def marginal_of_a_product(session, unit):
    table = session.table("kerinci")
    X = np.column_stack([table["angle"], np.unique(table["species"], return_inverse=True)[1]])
    fitted = cmix.Mixture(cmix.Independent(cmix.VonMises(), cmix.CategoricalDirichlet(8))).fit(X, rng=0)
    seconds = timed(lambda: fitted.marginal(1).logpdf(X[:200, 1]))[0]
    header("after a fit of Kerinci's times and species", "seconds", "units")
    row("marginal(1).logpdf of 200 rows", seconds, seconds / unit)


def imports():
    statements = ["import scipy.stats", "import cmix", "import cmix; cmix.Mixture(cmix.GaussianNIW())"]
    seconds = fastest({s: lambda s=s: subprocess.run([sys.executable, "-c", s], check=True) for s in statements})
    header("a new process", "seconds", "against scipy.stats")
    for statement, time in seconds.items():
        row(f"`{statement}`", time, time / seconds[statements[0]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--jobs", nargs="*", choices=JOBS, default=list(JOBS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="a job's figures are their median")
    session = begin(__doc__, parser)
    unit = scan_seconds(session.split("chicago")[0])
    jobs(session, unit)
    queries(session, unit)
    marginal_of_a_product(session, unit)
    imports()
