"""What groups cost: default fits beside the pooled ones, and a sweep as the groups grow in number."""

import numpy as np
from harness import begin, fastest, header, row, sweeper, timed
from real_studies import PLAIN

import cmix


def default_seconds(model, X, groups=None):
    """The median of three seeds."""
    return np.median([timed(lambda seed=seed: model.fit(X, groups=groups, rng=seed))[0] for seed in range(3)])


def against_pooled(session):
    homes, pupils = session.table("pbc"), session.table("mathachieve")
    places = cmix.Mixture(cmix.GaussianNIW(), cmix.Polygon.from_file(session.path("pbc.wkt")))
    header("default fit", "pooled, seconds", "in groups", "ratio")
    for name, model, X, groups in [
        ("160 schools", PLAIN, pupils["score"], pupils["school"]),
        ("pbc", places, np.column_stack([homes["x"], homes["y"]]), homes["group"]),
    ]:
        pooled, grouped = default_seconds(model, X), default_seconds(model, X, groups)
        row(name, pooled, grouped, grouped / pooled)


def by_number():
    """The rows are the same, and only their labels differ."""
    rng = np.random.default_rng(0)
    x = rng.gamma(3, size=20_000)
    warm = {"chains": 1, "warmup": 300, "draws": 1, "thin": 1, "rng": 0}
    fits = {n: PLAIN.fit(x, groups=rng.integers(n, size=len(x)), **warm) for n in (20, 200, 2000)}
    header("groups among 20,000 rows", "a sweep, ms")
    for n, seconds in fastest({n: sweeper(fit, 20) for n, fit in fits.items()}).items():
        row(n, 50 * seconds)


if __name__ == "__main__":
    session = begin(__doc__)
    by_number()
    against_pooled(session)
