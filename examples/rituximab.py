"""Flow cytometry whose end channels collect all beyond them. Data: Gasparetto et al. (2004), through flowClust."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Session

import cmix

session = Session(__doc__)
cells = pd.read_csv(session.path("rituximab.csv"))[["fl1", "fl3"]]
# A saturated cell was counted, so the ends of the scale censor and are no constraint.
rows = cmix.Observations.clipped(cells, 0, 1023)
posterior = cmix.Mixture(cmix.GaussianNIW()).fit(rows, **session.lengths())
print(posterior.summary())
print(populations := posterior.populations())
lower, upper = np.quantile(posterior.probability(cmix.Box([-np.inf, 1023], [np.inf, np.inf])), [0.025, 0.975])
print(f"fl3 saturates in {np.mean(cells['fl3'] == 1023):.1%} of the cells; 95% interval {lower:.1%} to {upper:.1%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
for ax in (posterior.plot(left), populations.plot(right)):
    ax.set(xlabel="anti-BrdU FITC (channel)", ylabel="7-AAD (channel)")
session.save(figure, "rituximab")
