"""Selection on a sum of five coordinates.

A Gaussian is seen through a probit of its sum, as in section 3.4 of Betancourt, "Modeling Selection Processes".
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from common import Session
from scipy import stats

import cmix

session, ones = Session(__doc__), np.ones(5)
X = session.table("selection_probit_5d")
family = cmix.GaussianNIW(np.zeros(5), kappa=1, scale=np.eye(5), df=7)
probit = cmix.Probit(stats.norm(0, 3 / 2.32), stats.truncnorm(-np.inf, 0, scale=3 / 2.57), direction=ones)

figure, grid = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
for (title, n_rejected), (above, below) in zip(
    [("count unknown", None), ("rejections counted", 1559)], grid.T, strict=True
):
    posterior = cmix.SelectionModel(family, probit).fit(X, n_rejected=n_rejected, **session.lengths())
    draws = posterior.draws
    found = {"location": draws["location"], "slope": draws["slope"], "latent mean of the sum": draws["mean"] @ ones}
    print(f"{title}:", *(f"{name} {values.mean():.2f} ± {values.std():.2f};" for name, values in found.items()))
    cmix.plot.retrodiction(posterior, above, direction=ones).set_title(title)
    cmix.plot.selection(posterior, below)
session.save(figure, "selection_5d")

# The source's importance sampler, whose reference is as wide as its prior, and what cmix says of it.
latent = stats.multivariate_normal(draws["mean"].mean(axis=(0, 1)), draws["covariance"].mean(axis=(0, 1)))
selection = cmix.Probit(2, -1, ones)
print("exact:              ", cmix.mass(latent, selection))
print("fitted proposal:    ", cmix.mass(latent, selection, "importance", samples=1000, rng=0))
with warnings.catch_warnings(record=True, action="always") as caught:
    wide = stats.multivariate_normal(np.zeros(5), 9.31**2)
    print("prior-wide proposal:", cmix.mass(latent, selection, proposal=wide, samples=1000, rng=0))
print(*(f"  warning: {warning.message}" for warning in caught), sep="\n")
