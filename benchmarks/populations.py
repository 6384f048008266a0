"""The adjusted Rand index of populations against known classes, beside scikit-learn's tools."""

import numpy as np
from harness import begin, header, row
from sklearn import datasets
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.preprocessing import scale

import cmix

LATENT = "three latent classes"


def data_sets(session):
    """(name, rows, classes), where a row of class -1 is not scored."""
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=3000)
    centres = np.array([[0, 0], [10, 0], [5, 8.66]])[classes]
    yield "three skewed classes", centres + rng.gamma(2, 0.7, centres.shape), classes
    yield "three t(3) classes", centres + rng.standard_t(3, centres.shape), classes
    chances = rng.dirichlet(np.full(4, 0.7), (3, 8))[classes[:500]]
    answers = (rng.random((500, 8, 1)) > chances.cumsum(axis=2)[..., :3]).sum(axis=2)
    yield LATENT, answers, classes[:500]
    yield "one log-normal in five columns", rng.lognormal(0, 0.7, (2000, 5)), np.zeros(2000, dtype=int)
    yield "two moons", *datasets.make_moons(1000, noise=0.08, random_state=0)
    yield "iris", *datasets.load_iris(return_X_y=True)
    yield "wine", *datasets.load_wine(return_X_y=True)
    for name in ("dlbcl", "hipc_1228"):
        table = session.table(name)
        X = np.column_stack([table[column] for column in table.dtype.names if column != "label"]).astype(float)
        yield name, X, table["label"] - 1 if name == "dlbcl" else np.unique(table["label"], return_inverse=True)[1]


def peers(X, most):
    """The labels of tools that are not told the number of classes, on standardised columns."""
    X = scale(X)
    scan = [GaussianMixture(k, random_state=0).fit(X) for k in range(1, most + 1)]
    yield min(scan, key=lambda mixture: mixture.bic(X)).predict(X)
    yield BayesianGaussianMixture(n_components=most, random_state=0).fit_predict(X)
    yield HDBSCAN(min_cluster_size=max(len(X) // 100, 5)).fit_predict(X)


def main():
    session = begin(__doc__)
    ours = ["found", "`populations()`", "with the true `n`", "`labels()`"]
    header("data", "classes", *ours, "`GaussianMixture` by BIC", "`BayesianGaussianMixture`", "`HDBSCAN`")
    for name, X, classes in data_sets(session):
        family = cmix.Independent(*[cmix.CategoricalDirichlet(4)] * 8) if name == LATENT else cmix.GaussianNIW()
        posterior = cmix.Mixture(family).fit(X, **session.lengths())
        n, scored, found = int(classes.max()) + 1, classes >= 0, posterior.populations()
        labels = [found.labels, posterior.populations(n).labels, posterior.labels()]
        labels += peers(X, 3 if session.quick else 20)
        row(name, n, found.n, *(f"{adjusted_rand_score(classes[scored], each[scored]):.2f}" for each in labels))


if __name__ == "__main__":
    main()
