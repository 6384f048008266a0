"""Time and memory against rows, components and dimension, on threads and on a local Dask cluster."""

import argparse
import multiprocessing
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

import numpy as np
from harness import begin, fastest, header, row, timed
from scipy import special, stats

import cmix


class Truth:
    """Eight Gaussians, truncated to the unit box."""

    def __init__(self, dim):
        rng, self.dim = np.random.default_rng(dim), dim
        roots = (0.08 * np.eye(dim) + rng.normal(0, 0.04 / np.sqrt(dim), (8, dim, dim))) * rng.uniform(
            0.7, 1.4, (8, 1, 1)
        )
        self.weights, self.means, self.roots = rng.dirichlet(np.full(8, 4)), rng.uniform(0.1, 0.9, (8, dim)), roots

    def latent(self, rng, n=20_000):
        k = rng.choice(8, n, p=self.weights)
        X = self.means[k] + np.einsum("nij,nj->ni", self.roots[k], rng.normal(size=(n, self.dim)))
        return X, ((X >= 0) & (X <= 1)).all(axis=1)

    def sample(self, n, seed=0):
        rng, out, filled = np.random.default_rng(seed), np.empty((n, self.dim)), 0
        while filled < n:
            X, kept = self.latent(rng)
            X = X[kept][: n - filled]
            out[filled : filled + len(X)], filled = X, filled + len(X)
        return out

    def logpdf(self, X):
        rng = np.random.default_rng(1)
        mass = np.mean([self.latent(rng)[1].mean() for _ in range(50)])
        parts = [
            stats.multivariate_normal(m, root @ root.T).logpdf(X)
            for m, root in zip(self.means, self.roots, strict=True)
        ]
        return special.logsumexp(parts, b=self.weights[:, None], axis=0) - np.log(mass)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def alone(function, *arguments):
    """In a process of its own, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), warnings.simplefilter, ("ignore",)) as pool:
        return pool.submit(function, *arguments).result()


def start(X, components, **options):
    """A fit whose large concentration keeps every component in play."""
    model = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, 1), cmix.Dirichlet(components, 50.0))
    return model.fit(X, threshold=1, draws=1, warmup=3, thin=1, chains=1, rng=0, **options)


def sweep_seconds(posterior, setups, sweeps, rounds=4):
    """The time of a sweep under each (threads, client), without the time to load the rows."""
    with ExitStack() as stack:
        actions, trace = {}, posterior._run.traces[0]
        for setup in setups:
            chain = stack.enter_context(posterior._run.problem.sharing(*setup))(posterior._problem, trace.key)
            chain.set_state(trace.state)
            actions[setup] = lambda chain=chain: chain.advance(chain.n_sweeps + sweeps, np.inf)
        return [seconds / sweeps for seconds in fastest(actions, rounds).values()]


def at_size(n):
    X = Truth(4).sample(n)
    one, two = sweep_seconds(start(X, 50), [(1, None), (2, None)], max(3_000_000 // n, 1))
    return 1e9 * one / n, one / two, f"{peak_megabytes():.0f}", f"{2.5 * X.nbytes / 1e6 + 300:.0f}"


def sizes():
    header(
        "rows (4 columns, 50 components)",
        "ns a row and sweep, one thread",
        "one thread / two",
        "peak MB",
        "2.5 x data + 300 MB",
    )
    for n in (10**5, 10**6, 10**7):
        row(f"{n:,}", *alone(at_size, n))
    header("ns a row and sweep, 100,000 rows, one thread", *(f"{k} components" for k in (10, 50, 200)))
    for dim in (2, 4, 8, 16):
        X = Truth(dim).sample(10**5)
        row(f"{dim} columns", *(f"{1e4 * sweep_seconds(start(X, k), [(1, None)], 2, 3)[0]:.0f}" for k in (10, 50, 200)))


def default_fit(n, dim):
    truth = Truth(dim)
    X, test = truth.sample(n), truth.sample(20_000 if dim < 10 else 4000, seed=2)
    seconds, posterior = timed(lambda: cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, 1)).fit(X, rng=0))
    score = posterior.logpdf(test).mean()
    return f"{seconds:.0f}", f"{peak_megabytes():.0f}", f"{truth.logpdf(test).mean() - score:.4f}"


def defaults():
    header("default fit: rows, columns", "seconds", "peak MB", "held-out log density below the truth's")
    for n, dim in [(20_000, 7), (5000, 20), (10**6, 4)]:
        row(f"{n:,}, {dim}", *alone(default_fit, n, dim))


def cluster():
    from distributed import Client, LocalCluster

    header("rows", "two threads, ms", "two worker processes, ms", "ratio")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local,
        Client(local) as client,
    ):
        for n in (10**5, 10**6, 10**7):
            threads, workers = sweep_seconds(start(Truth(4).sample(n), 50), [(2, None), (1, client)], 3, 5)
            row(f"{n:,}", f"{1e3 * threads:.0f}", f"{1e3 * workers:.0f}", workers / threads)


if __name__ == "__main__":
    parser, parts = argparse.ArgumentParser(), {"sizes": sizes, "defaults": defaults, "cluster": cluster}
    parser.add_argument("--only", choices=parts)
    only = begin(__doc__, parser).arguments.only
    for part in [only] if only else parts:
        parts[part]()
