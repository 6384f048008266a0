"""The settings of Sudyanti and Rao, "Flexible Mixture Modeling on Constrained Spaces", section 5."""

import time
import warnings

import numpy as np

import cmix

LENGTHS = {"warmup": 2000, "draws": 300, "thin": 10, "chains": 2}
THRESHOLDS = (0, 0.5, 1, 5, 50, np.inf)
MODELS = {"mixture": "truncated mixture", "components": "truncated components"}


def model(name: str, X: np.ndarray, region: cmix.Constraint, truncate: str = "mixture") -> cmix.Mixture:
    if name == "island":
        family = cmix.GaussianNIW([0.5, 0.5], kappa=0.1, scale=0.001, df=4)
    elif name == "chicago":
        family = cmix.GaussianNIW((X.min(0) + X.max(0)) / 2, kappa=0.1, scale=0.001 * (np.ptp(X, 0) / 2) ** 2, df=4)
    elif name == "gvhd":
        family = cmix.GaussianNIW([512] * 4, kappa=0.01, scale=0.001 * 1024**2, df=5)
    else:
        family = cmix.NormalInverseGamma(0, kappa=0.5, shape=2, scale=0.05)
    return cmix.Mixture(family, region, cmix.DirichletProcess(1.0, max_components=50), truncate)


def trade_off(session, name: str, ax, modes=tuple(MODELS), rows=None) -> dict:
    """Fit at each threshold, print the time taken, and plot the held-out log density. ``rows`` picks test rows."""
    train, test, region = session.split(name)
    test, fits = test if rows is None else test[rows(test)], {}
    for truncate in modes:
        scores = {}
        for threshold in (0, 1) if session.quick else THRESHOLDS:
            start = time.perf_counter()
            try:
                # Binding thresholds, and the poor mixing of these priors, are what the experiment is about.
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    options = session.lengths(**LENGTHS) | {"max_proposals": 100 * len(train) + 100_000}
                    fit = model(name, train, region, truncate).fit(train, threshold=threshold, **options)
                    seconds, score = time.perf_counter() - start, fit.logpdf(test).mean()
            except cmix.RunawayError:
                print(f"{name}, {MODELS[truncate]}, threshold {threshold:g}: ran away")
                continue
            fits[truncate, threshold], scores[f"{threshold:g}"] = fit, score
            print(f"{name}, {MODELS[truncate]}, threshold {threshold:g}: {score:.3f} in {seconds:.1f} s")
        ax.plot(list(scores), list(scores.values()), "o-", label=MODELS[truncate])
    ax.set(xlabel="threshold", ylabel="held-out log density", title=name)
    ax.legend(frameon=False)
    return fits
