"""A line with outliers.

A line through 15 points, each with its probability of being an inlier, after the article "Mixture Models"
(doi:10.5281/zenodo.15856).
"""

import numpy as np
from common import Session
from scipy import stats

import cmix


def between(lower, upper):
    return stats.uniform(lower, upper - lower)


session = Session(__doc__)
points = session.table("line_with_outliers")
model = cmix.OutlierModel(
    priors={"slope": between(0.1, 1.9), "intercept": between(-0.9, 0.9)},
    inlier_fraction=between(0, 1),
    background_mean=between(-2.4, 2.4),
    background_log_variance=between(-7.2, 5.2),
)
posterior = model.fit(points["x"], points["y"], points["yerr"], **session.lengths())
print(posterior.summary())
print("inlier probabilities:", posterior.membership()[:, 0].round(3))

ax, wild = posterior.plot(level=0.68), points[points["is_outlier"] == 1]
ax.plot(ends := np.array([-2, 2]), ends, "k--", linewidth=1, label="true line")
ax.scatter(wild["x"], wild["y"], s=170, c="none", marker="s", edgecolors="#d1661a", label="true outliers")
ax.legend(frameon=False)
session.save(ax.figure, "outliers")
