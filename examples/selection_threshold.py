"""A normal cut off at an unknown point.

Section 3.2 of Betancourt, "Modeling Selection Processes": the cut is ignored, then modelled, and then modelled with a
count of the rejections.
"""

import matplotlib.pyplot as plt
from common import Session
from scipy import stats

import cmix

session = Session(__doc__)
y = session.table("selection_threshold")
latent, cut = (
    cmix.Normal(stats.norm(0, 5 / 2.32), stats.halfnorm(scale=5 / 2.57)),
    cmix.Threshold(upper=stats.norm(5, 5 / 2.32)),
)
fits = {
    "selection ignored": cmix.SelectionModel(latent, cmix.Interval()).fit(y, **session.lengths()),
    "selection modelled": cmix.SelectionModel(latent, cut).fit(y, **session.lengths()),
    "rejections counted": cmix.SelectionModel(latent, cut).fit(y, n_rejected=230, **session.lengths()),
}

figure, grid = plt.subplots(2, 3, figsize=(14, 7), layout="constrained")
for (title, posterior), (above, below) in zip(fits.items(), grid.T, strict=True):
    print(f"\n{title} (truth: mean 3, sd 2, upper 4.75)\n{posterior.summary()}")
    cmix.plot.retrodiction(posterior, above).set_title(title)
    cmix.plot.latent(posterior, below)
session.save(figure, "selection_threshold")
