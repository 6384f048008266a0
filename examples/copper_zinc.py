"""Copper and zinc in groundwater, often below detection. Data: Millard and Deverel (1988), through R's NADA."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Session

import cmix

session = Session(__doc__)
table = pd.read_csv(session.path("copper_zinc.csv"))
metals = table[["copper", "zinc"]]
below = table[["copper_censored", "zinc_censored"]].to_numpy() == 1
# A reading stands for the unit about it, a flagged one is the detection limit, and an empty one is missing.
rows = cmix.Observations(lower=(metals - 0.5).mask(below, 0), upper=(metals + 0.5).mask(below, metals))
# Many zinc readings were rounded to a ten. One log-normal ignores those heaps, where a free mixture would fit them.
model = cmix.Mixture(cmix.Transformed(cmix.GaussianNIW(), "log"), weights=cmix.Dirichlet(1))
posterior = model.fit(rows, **session.lengths())
print(posterior.summary())
for j, name in enumerate(metals):
    quartiles = posterior.marginal(name).quantile([0.25, 0.5, 0.75])
    naive = metals[name][~below[:, j]].median()
    print(f"{name}: quartiles {np.round(quartiles, 1)}; the detected values alone have a median of {naive:g}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
posterior.plot(left).set(xlabel="copper (µg/l)", ylabel="zinc (µg/l)")
posterior.marginal("copper").plot(right).set_xlabel("copper (µg/l)")
session.save(figure, "copper_zinc")
