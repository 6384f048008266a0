"""Held-out log density of the default fit, the paper's settings and the peers, all normalised on the region."""

import argparse

import numpy as np
import shapely
from harness import begin, header, paper, pointwise, row, timed
from scipy import special, stats
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KernelDensity

import cmix

NAMES = ["edge_normal", "beta_spikes", "island", "chicago", "gvhd"]


def inside(region, X):
    """By shapely or plain comparisons, so that the checks below owe nothing to cmix."""
    if isinstance(region, cmix.Polygon):
        shapely.prepare(region.geometry)
        return shapely.contains_xy(region.geometry, *X.T)
    return ((region.lower <= X) & (region.upper >= X)).all(axis=1)


def integral(posterior, region, X):
    """The integral of the pdf over the region, without cmix's masses or its samplers."""
    if X.shape[1] == 1:
        grid = np.concatenate([[0], special.expit(np.linspace(-25, 25, 20_000)), [1]])
        return np.trapezoid(posterior.pdf(grid), grid)
    # Importance sampling from a widened EM fit, on Sobol points.
    guide, total = GaussianMixture(30, random_state=0, reg_covar=0.01).fit(Z := (X - X.mean(0)) / X.std(0)), 0.0
    parts = [stats.multivariate_normal(m, 1.5 * c) for m, c in zip(guide.means_, guide.covariances_, strict=True)]
    parts.append(stats.multivariate_normal(Z.mean(0), 4 * np.cov(Z.T)))
    sizes = 2 ** np.ceil(np.log2(np.append(guide.weights_, 0.2) * 60_000)).astype(int)
    for seed, (part, size) in enumerate(zip(parts, sizes, strict=True)):
        points = stats.qmc.MultivariateNormalQMC(part.mean, part.cov, seed=seed).random(size)
        points = points[inside(region, points * X.std(0) + X.mean(0))]
        proposal = sum(count * other.pdf(points) for other, count in zip(parts, sizes, strict=True))
        total += (posterior.pdf(points * X.std(0) + X.mean(0)) / proposal).sum() * X.std(0).prod()
    return total


def peers(train, test, region):
    center, scale, rng = train.mean(0), train.std(0), np.random.default_rng(0)
    Z, held = (train - center) / scale, (test - center) / scale

    def score(log_density, sample):
        return log_density.mean() - np.log(scale).sum() - np.log(inside(region, sample * scale + center).mean())

    best = min(
        (GaussianMixture(k, random_state=0).fit(Z) for k in (1, 2, 3, 4, 6, 8, 11, 15, 20, 30)),
        key=lambda fit: fit.bic(Z),
    )
    bayesian = BayesianGaussianMixture(n_components=50, max_iter=300, random_state=0).fit(Z)
    search = GridSearchCV(
        KernelDensity(), {"bandwidth": np.geomspace(0.01, 0.5, 12)}, cv=KFold(5, shuffle=True, random_state=0)
    )
    kde = search.fit(Z).best_estimator_
    found = {
        "scikit-learn GaussianMixture, by BIC": score(best.score_samples(held), best.sample(200_000)[0]),
        "scikit-learn BayesianGaussianMixture(50)": score(bayesian.score_samples(held), bayesian.sample(200_000)[0]),
        "scikit-learn KernelDensity, cross-validated": score(kde.score_samples(held), kde.sample(200_000, 0)),
    }
    import pygmmis

    gmm, legacy = pygmmis.GMM(K=best.n_components, D=Z.shape[1]), np.random.RandomState(rng.integers(2**31))
    gmm.amp[:], gmm.mean[:], gmm.covar[:] = best.weights_, best.means_, best.covariances_
    try:
        pygmmis.fit(
            gmm,
            Z[inside(region, Z * scale + center)],
            init_method="none",
            sel_callback=lambda z: inside(region, z * scale + center),
            w=1e-3,
            maxiter=50,
            rng=legacy,
        )
        found["pyGMMis, from that BIC fit"] = score(gmm.logL(held), gmm.draw(200_000, rng=legacy))
    except (ValueError, RuntimeError, ZeroDivisionError, np.linalg.LinAlgError):
        found["pyGMMis, from that BIC fit"] = np.nan
    return found


def defaults(session):
    columns = ["held-out, median", "integral", "R-hat, 95% of points", "R-hat, all", "draws", "seconds, median"]
    header("default fit", *columns)
    for name in NAMES:
        (train, test, region), results = session.split(name), []
        for seed in session.arguments.seeds:
            seconds, posterior = timed(lambda: cmix.Mixture(cmix.GaussianNIW(), region).fit(train, rng=seed))  # noqa: B023
            r_hat = pointwise(posterior.logpdf_draws(test))[0]
            score = posterior.logpdf(test).mean()
            results.append([score, np.quantile(r_hat, 0.95), r_hat.max(), posterior.n_draws, seconds])
        score, most, worst, draws, seconds = np.transpose(results)
        spans = [f"{values.min():.3f} to {values.max():.3f}" for values in (most, worst)]
        spans.append(f"{draws.min():.0f} to {draws.max():.0f}")
        row(name, f"{np.median(score):.3f}", f"{integral(posterior, region, train):.4f}", *spans, np.median(seconds))


def papers(session):
    header("the paper's settings", "threshold 0", "threshold 1", "integral")
    for name in NAMES[2:]:
        train, test, region = session.split(name)
        options = paper.LENGTHS | {"chains": 4, "rng": 0}
        fits = [paper.model(name, train, region).fit(train, threshold=threshold, **options) for threshold in (0, 1)]
        row(name, *(f"{fit.logpdf(test).mean():.3f}" for fit in fits), f"{integral(fits[1], region, train):.4f}")


def others(session):
    header("peer", *NAMES)
    found = [peers(*session.split(name)) for name in NAMES]
    for tool in found[0]:
        row(tool, *(f"{scores[tool]:.3f}" if np.isfinite(scores[tool]) else "failed" for scores in found))


if __name__ == "__main__":
    parser, parts = argparse.ArgumentParser(), {"defaults": defaults, "paper": papers, "peers": others}
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="of the default fits")
    session = begin(__doc__, parser)
    for part in [session.arguments.only] if session.arguments.only else parts:
        parts[part](session)
