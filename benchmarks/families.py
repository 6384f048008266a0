"""The families' losses against known densities, the recovery of wide groups, and the cost of a transform."""

import argparse
import time

import numpy as np
from harness import begin, fastest, header, row
from scipy import special, stats

import cmix

N_ROWS, N_TEST = 1000, 20_000


class TwoGroups:
    """A real column, a count and a yes-or-no column."""

    weight, mean, rate, chance = np.array([0.4, 0.6]), np.array([0.0, 3.0]), np.array([2, 7]), np.array([0.2, 0.8])

    def rvs(self, size, random_state):
        rng, group = random_state, random_state.choice(2, size, p=self.weight)
        columns = rng.normal(self.mean[group]), rng.poisson(self.rate[group]), rng.binomial(1, self.chance[group])
        return np.column_stack(columns)

    def logpdf(self, X):
        real, count, answer = X.T[:, :, None]
        parts = stats.norm.logpdf(real, self.mean) + stats.poisson.logpmf(count, self.rate)
        return special.logsumexp(parts + stats.bernoulli.logpmf(answer, self.chance), axis=1, b=self.weight)


def cases():
    """Each truth, a model that suits it, and its target."""
    normal = cmix.NormalInverseGamma()
    logs, logits = cmix.Transformed(normal, "log"), cmix.Transformed(normal, "logit")
    mixed = cmix.Independent(normal, cmix.PoissonGamma(), cmix.BinomialBeta(1))
    return {
        "lognormal(0, 2)": (stats.lognorm(2), cmix.Mixture(logs), 0.005),
        "Gamma(0.3)": (stats.gamma(0.3), cmix.Mixture(logs), 0.018),
        "Beta(1/2, 1/2)": (stats.beta(0.5, 0.5), cmix.Mixture(logits), 0.01),
        "Pareto(1.5) above 1": (stats.pareto(1.5), cmix.Mixture(logs, cmix.Interval(lower=1)), 0.01),
        "beta-binomial(30, 2, 5)": (stats.betabinom(30, 2, 5), cmix.Mixture(cmix.BinomialBeta(30)), 0.015),
        "von Mises(3) across the cut": (stats.vonmises(3), cmix.Mixture(cmix.VonMises()), 0.008),
        "two groups of mixed columns": (TwoGroups(), cmix.Mixture(mixed), 0.02),
    }


def losses(session):
    header("truth, 1,000 rows", "mean loss", "largest", "target", "CPU seconds a fit")
    for name, (truth, model, target) in cases().items():
        found, start = [], time.process_time()
        for seed in range(1 if session.quick else session.arguments.seeds):
            X, test = np.split(truth.rvs(size=N_ROWS + N_TEST, random_state=np.random.default_rng(seed)), [N_ROWS])
            best = truth.logpdf(test) if hasattr(truth, "logpdf") else truth.logpmf(test)
            found.append((best - model.fit(X, **session.lengths()).logpdf(test)).mean())
        row(name, float(np.mean(found)), float(max(found)), target, (time.process_time() - start) / len(found))


def wide(session):
    header("five groups in 1,500 rows", "clusters", "rows misplaced", "CPU seconds")
    for dim in [30] if session.quick else [300, 2000]:
        rng, start = np.random.default_rng(0), time.process_time()
        group = rng.integers(5, size=1500)
        X = rng.normal(rng.normal(0, 0.5, (5, dim))[group])
        labels = cmix.Mixture(cmix.GaussianDiagonal()).fit(X, **session.lengths()).labels()
        misplaced = len(X) - sum(np.bincount(labels[group == k]).max() for k in range(5))
        row(f"{dim} columns", len(np.unique(labels)), misplaced, time.process_time() - start)


def repeater(posterior, trace, count):
    """An action that makes the same sweeps of a fit's model each time, from the end of a trace."""
    chain = posterior._run.problem.build(trace.key)

    def action():
        chain.set_state(trace.state)
        chain.advance(trace.n_sweeps + count, np.inf)

    return action


def sweeps(session):
    """From one state, a chain on x with a transform and a chain on g(x) without."""
    header("a sweep", "transform", "plain, µs", "ratio")
    inverses = {"log": np.exp, "logit": special.expit, "asinh": np.sinh}
    shapes = [(1000, 1, None), (10_000, 4, None), (20_000, 2, 5000)]
    for n, dim, shard_size in shapes[: 1 if session.quick else 3]:
        rng = np.random.default_rng(0)
        Y = np.abs(rng.normal(rng.normal(0, 1, (4, dim))[rng.integers(4, size=n)], 0.6))
        options = {
            "draws": 5,
            "warmup": 200,
            "thin": 1,
            "chains": 1,
            "rng": 0,
            "threshold": 1,
            "shard_size": shard_size,
        }
        fits = {"plain": cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, np.inf)).fit(Y, **options)}
        for name, inverse in inverses.items():
            model = cmix.Mixture(cmix.Transformed(cmix.GaussianNIW(), name), cmix.Box(inverse(0.0), np.inf))
            fits[name] = model.fit(inverse(Y), **options | {"warmup": 0})
        trace = fits["plain"]._run.traces[0]
        actions = {name: repeater(posterior, trace, 300_000 // n) for name, posterior in fits.items()}
        times = fastest(actions, 9)
        for name in inverses:
            shape = f"{n:,} x {dim}, truncated{', in shards' if shard_size else ''}"
            row(shape, name, round(1e6 * times["plain"] / (300_000 // n)), float(times[name] / times["plain"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=5, help="the samples over which a loss is averaged")
    session = begin(__doc__, parser)
    losses(session)
    wide(session)
    sweeps(session)
