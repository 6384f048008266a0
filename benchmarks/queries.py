"""Each question to the default Chicago fit, on first use, in units of scikit-learn's BIC scan of the same rows."""

import argparse
import pickle
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import begin, header, row, timed
from matplotlib import pyplot
from sklearn.mixture import GaussianMixture

import cmix


def scan(X):
    return [GaussianMixture(k, random_state=0).fit(X).bic(X) for k in range(1, 21)]


def enlarged(X, region, times, rng):
    """So many times the rows, each moved by about 100 m within the region."""
    moved = X[rng.integers(len(X), size=2 * times * len(X))] + rng.normal(0, 0.001, (2 * times * len(X), 2))
    return moved[region.contains(moved)][: times * len(X)]


def questions(X, many, folder):
    """What to do with a posterior, by name."""
    rows, middle = many[:1000], np.median(X, axis=0)
    line = np.linspace(*np.quantile(X[:, 0], [0.01, 0.99]), 20)
    return {
        "logpdf, 1,000 rows": lambda p: p.logpdf(rows),
        f"logpdf, {len(many):,} rows": lambda p: p.logpdf(many),
        "logpdf_draws, 1,000 rows": lambda p: p.logpdf_draws(rows),
        "pdf_band, 1,000 rows": lambda p: p.pdf_band(rows),
        "probability": lambda p: p.probability(cmix.Box(middle - 0.02, middle + 0.02)),
        f"sample, {len(many):,} rows": lambda p: p.sample(len(many), rng=0),
        "summary": lambda p: p.summary(),
        "predictive_check": lambda p: p.predictive_check(np.mean, rng=0),
        "to_arviz": lambda p: p.to_arviz(),
        "plot": lambda p: pyplot.close(p.plot().figure),
        "marginal pdf, 20 points": lambda p: p.marginal(0).pdf(line),
        "marginal quantile": lambda p: p.marginal(0).quantile([0.05, 0.95]),
        "conditional quantile": lambda p: p.conditional({0: middle[0]}).quantile([0.05, 0.95]),
        "density_level": lambda p: p.density_level(0.5),
        "labels": lambda p: p.labels(),
        "membership": lambda p: p.membership(),
        "relabel": lambda p: p.relabel(),
        "populations": lambda p: p.populations(),
        "populations, with shares": lambda p: repr(p.populations()),
        "coclustering, 1,000 rows": lambda p: p.coclustering(X[:1000]),
        "save": lambda p: p.save(folder / "fit.cmix"),
    }


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--times", type=int, default=1, help="fit so many times Chicago's rows, such as 10")
    session, rng = begin(__doc__, parser), np.random.default_rng(0)
    X, _, city = session.split("chicago")
    many = enlarged(X, city, 40, rng)[: 2000 if session.quick else 100_000]
    X = X if session.arguments.times == 1 else enlarged(X, city, session.arguments.times, rng)
    unit = timed(lambda: scan(X))[0]
    print(f"{len(X):,} rows; one unit is {unit:.2f} s")
    header("job", "seconds", "CPU seconds", "units")

    def measure(name, action, *arguments):
        start = time.process_time()
        seconds, result = timed(lambda: action(*arguments))
        row(name, seconds, time.process_time() - start, seconds / unit)
        return result

    # Each question gets a copy that has worked nothing out yet.
    fresh = pickle.dumps(measure("fit", lambda: cmix.Mixture(cmix.GaussianNIW(), city).fit(X, **session.lengths())))
    with tempfile.TemporaryDirectory() as folder:
        for name, question in questions(X, many, Path(folder)).items():
            measure(name, question, pickle.loads(fresh))


if __name__ == "__main__":
    main()
