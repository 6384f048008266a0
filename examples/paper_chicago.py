"""Thresholds in Chicago.

Section 5.5 of Sudyanti and Rao (arXiv:1809.09238). The threshold caps the imputed rejections, and each value of it is
scored everywhere and near the city limit. Data: City of Chicago data portal.
"""

import matplotlib.pyplot as plt
import numpy as np
import paper
import shapely
from common import Session

session = Session(__doc__)
train, test, city = session.split("chicago")
figure, (everywhere, near, check) = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
fits = paper.trade_off(session, "chicago", everywhere, ["mixture"])

# About a kilometre.
at_edge = test[shapely.distance(city.geometry.boundary.simplify(1e-4), shapely.points(test)) < 0.01]
near.plot([f"{threshold:g}" for _, threshold in fits], [fit.logpdf(at_edge).mean() for fit in fits.values()], "o-")
near.set(xlabel="threshold", ylabel="held-out log density", title=f"{len(at_edge)} test points near the limit")

center = (train.min(axis=0) + train.max(axis=0)) / 2


def percent_near_the_limit(X):
    """The share that leaves the city when the map is enlarged by a fifth."""
    return 100 * np.mean(~city.contains(center + 1.2 * (X - center)))


result = fits["mixture", 1].predictive_check(percent_near_the_limit, replicates=50 if session.quick else 1000, rng=0)
print(f"near the limit: {result.observed:.1f}% observed, p = {result.p_value:.2f}")
result.plot(check).set(xlabel="percent near the limit", title="threshold 1")
session.save(figure, "paper_chicago")
