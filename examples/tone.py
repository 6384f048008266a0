"""Two ways to tune an octave, as a mixture of regressions. Data: Cohen (1980), through R's mixtools."""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

session = Session(__doc__)
trials = session.table("tone")
model = cmix.Mixture(cmix.Regression(shared=False), weights=cmix.Dirichlet(3))
posterior = model.fit(trials["tuned"], covariates=trials[["stretch"]], **session.lengths()).relabel()
print(posterior.summary())

figure, (first, second) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
labels, ends = posterior.labels(), np.array([trials["stretch"].min(), trials["stretch"].max()])
intercepts, slopes = (np.median(posterior.draws[name], axis=(0, 1)) for name in ("intercept", "slopes"))
for k in np.unique(labels):
    first.plot(trials["stretch"][labels == k], trials["tuned"][labels == k], ".", color=f"C{k}")
    first.plot(ends, intercepts[k] + slopes[k, 0] * ends, color=f"C{k}", linewidth=1)
first.set(xlabel="stretch of the overtones", ylabel="ratio that was tuned")
posterior.given({"stretch": 2.6}).plot(second).set(xlabel="ratio that is tuned at a stretch of 2.6")
session.save(figure, "tone")
