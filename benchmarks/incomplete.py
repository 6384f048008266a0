"""Noisy, binned and counted rows: the cost of a sweep beside extreme deconvolution, and default fits' accuracy."""

import numpy as np
import pygmmis
from astroML.density_estimation import XDGMM
from harness import begin, fastest, header, row, sweeper, timed
from scipy import stats
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import cmix

COMPONENTS = 20


def colours(session):
    """The quasars' four colours and their error covariances, shuffled. Neighbouring colours share a band."""
    table, difference = session.table("sdss_quasars"), -np.diff(np.eye(5), axis=0)
    table = table[np.random.default_rng(0).permutation(len(table))]
    magnitudes, errors = (np.column_stack([table[band + part] for band in "ugriz"]) for part in ("", "_error"))
    return magnitudes @ difference.T, difference * errors[:, None] ** 2 @ difference.T


def warm(session):
    return {"warmup": 10 if session.quick else 500, "draws": 1, "thin": 1, "chains": 1, "rng": 0}


def against_peers(session):
    X, errors = (part[: 200 if session.quick else 4000] for part in colours(session))
    start, sweeps = GaussianMixture(COMPONENTS, max_iter=10, random_state=0).fit(X), 2 if session.quick else 100
    xd = XDGMM(COMPONENTS)
    xd.alpha, xd.mu, xd.V = start.weights_.copy(), start.means_.copy(), start.covariances_.copy()

    def gmmis(steps):
        gmm = pygmmis.GMM(COMPONENTS, X.shape[1])
        gmm.amp[:], gmm.mean[:], gmm.covar[:] = start.weights_, start.means_, start.covariances_
        pygmmis.fit(gmm, X, errors, init_method="none", w=1e-3, miniter=steps, maxiter=steps)

    # A large concentration keeps every component active, so that a sweep meets as many as an EM step does.
    model = cmix.Mixture(cmix.GaussianNIW(), weights=cmix.Dirichlet(COMPONENTS, 100.0))
    actions = {
        "noisy": sweeper(model.fit(cmix.Observations(X, covariance=errors), **warm(session)), sweeps),
        "plain": sweeper(model.fit(X, **warm(session)), sweeps),
        "astroML": lambda: xd._EMstep(X, errors),
        # The difference between two fits leaves out the start of pyGMMis's processes.
        "short": lambda: gmmis(1),
        "long": lambda: gmmis(11),
    }
    seconds = fastest(actions, 1 if session.quick else 3)
    steps = {
        "cmix, with errors": seconds["noisy"] / sweeps,
        "cmix, without errors": seconds["plain"] / sweeps,
        "astroML's XDGMM": seconds["astroML"],
        "pyGMMis, with errors, on every core": (seconds["long"] - seconds["short"]) / 10,
    }
    header(f"{len(X):,} quasars, {COMPONENTS} components", "ms a sweep or EM step", "ratio to a sweep with errors")
    for name, time in steps.items():
        row(name, 1e3 * time, time / steps["cmix, with errors"])


def counted(session):
    edges, sweeps = np.linspace(-4, 4, 41), 2 if session.quick else 300
    shares = np.diff(stats.norm(-1.5, 0.7).cdf(edges) + stats.norm(1, 1).cdf(edges))
    model = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(4, 100.0))
    kinds = {
        "exact rows": lambda counts: cmix.Observations(edges[1:] - 0.1, counts=counts),
        "bins": lambda counts: cmix.Observations.from_histogram(counts, edges),
    }
    header("40 counted rows, 4 components", "µs a sweep at a mean count of 10", "at 10⁹", "ratio")
    for name, rows in kinds.items():
        fits = {n: model.fit(rows(np.round(n * shares / shares.mean())), **warm(session)) for n in (10, 10**9)}
        few, many = fastest({n: sweeper(fit, sweeps) for n, fit in fits.items()}).values()
        row(name, 1e6 * few / sweeps, 1e6 * many / sweeps, many / few)


def default_fits(session):
    X, errors = colours(session)
    rows, n = cmix.Observations(X, covariance=errors), 200 if session.quick else 4000
    seconds, posterior = timed(lambda: cmix.Mixture(cmix.GaussianNIW()).fit(rows[:n], **session.lengths()))
    header("default fit", "figure", "seconds")
    row("quasars: mean log likelihood of 1,000 held-out rows", f"{posterior.logpdf(rows[4000:]).mean():.3f}", seconds)

    rng, n = np.random.default_rng(0), 200 if session.quick else 3000
    true, new = (rng.normal(rng.choice([-1.5, 1.5], size), 0.5) for size in (n, 20_000))
    sd = rng.uniform(0.3, 1.5, n)
    rows = cmix.Observations(rng.normal(true, sd), sd=sd)
    seconds, posterior = timed(lambda: cmix.Mixture(cmix.NormalInverseGamma()).fit(rows, **session.lengths()))
    truth = np.log(stats.norm([[-1.5], [1.5]], 0.5).pdf(new).mean(axis=0))
    row("two noisy bumps: loss in mean log density", (truth - posterior.logpdf(new)).mean(), seconds)


if __name__ == "__main__":
    session = begin(__doc__)
    with threadpool_limits(1):
        against_peers(session)
        counted(session)
    default_fits(session)
