"""Effective draws a second of the held-out log densities: with and without each move, and by kernel."""

import numpy as np
from harness import begin, header, pointwise, row, timed

import cmix

VARIANTS = {
    "every move": {},
    "no split-merge": {"split_merge": False},
    "no over-relaxation": {"overrelax": False},
    "neither": {"split_merge": False, "overrelax": False},
}


def rates(model, train, test, **options):
    seconds, posterior = timed(lambda: model.fit(train, rng=0, **options))
    ess = pointwise(posterior.logpdf_draws(test[:400]))[1]
    return np.median(ess) / seconds, np.quantile(ess, 0.05) / seconds


def moves(session):
    header("data", "moves", "median point", "slowest 5%")
    for name, thin in [("island", 4), ("chicago", 2), ("gvhd", 4)]:
        train, test, region = session.split(name)
        for label, options in VARIANTS.items():
            row(
                name,
                label,
                *rates(cmix.Mixture(cmix.GaussianNIW(), region), train, test, thin=thin, warmup=500, **options),
            )


def kernels():
    header("three clusters in a box: rows, dimension, concentration", "stick-breaking, slowest 5%", "CRP, slowest 5%")
    rng = np.random.default_rng(0)
    for n, dim, concentration in [(10, 2, None), (200, 2, None), (1000, 2, None), (300, 8, None), (50, 2, 100)]:
        X = np.abs(rng.normal(rng.uniform(0, 4, (3, dim))[rng.integers(3, size=n + 100)]))
        model = cmix.Mixture(cmix.GaussianNIW(), cmix.Box(0, np.inf), cmix.DirichletProcess(concentration))
        options = {"draws": 3000 if n < 100 else 1000, "thin": 1, "warmup": 300}
        row(
            f"{n}, {dim}, {concentration or 'learned'}",
            *(rates(model, X[:n], X[n:], sampler=name, **options)[1] for name in ("stick-breaking", "crp")),
        )


if __name__ == "__main__":
    moves(begin(__doc__))
    kernels()
