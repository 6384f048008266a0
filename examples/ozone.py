"""New York's air in 1973, with ozone missing on 37 of 153 days.

Data: the New York State Department of Conservation and the National Weather Service, in Chambers, Cleveland, Kleiner
and Tukey (1983), through R's datasets.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Session

import cmix

session = Session(__doc__)
days = pd.read_csv(session.path("ozone.csv"))[["ozone", "solar", "wind", "temp"]]
family = cmix.Transformed(cmix.GaussianNIW(), ["log", None, None, None])
posterior = cmix.Mixture(family, cmix.Box([0] * 4, [np.inf] * 4)).fit(cmix.Observations(days), **session.lengths())
print(posterior.summary())
ozone, missing = posterior.impute(rng=0)[..., 0], np.flatnonzero(days["ozone"].isna())
lower, upper = np.quantile(ozone.mean(axis=1), [0.025, 0.975])
print(f"mean ozone: {days['ozone'].mean():.1f} ppb on the days with a reading, and {lower:.1f} to {upper:.1f} on all")

figure = plt.figure(figsize=(13, 6.5), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(6, 5))
posterior.plot(left.subplots(4, 4))
ax, (low, median, high) = right.subplots(), np.quantile(ozone[:, missing], [0.05, 0.5, 0.95], axis=0)
ax.plot(days["ozone"], "k.", label="measured")
ax.errorbar(missing, median, [median - low, high - median], fmt=".", linewidth=0.8, label="imputed, with 90% interval")
ax.set(xlabel="days after 1 May", ylabel="ozone (ppb)")
ax.legend(frameon=False)
session.save(figure, "ozone")
