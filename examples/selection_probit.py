"""A normal behind a soft selection.

Section 3.3 of Betancourt, "Modeling Selection Processes". When the normal and the probit are both unknown, a count of
the rejections or a calibration sample tells them apart.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import Session
from scipy import stats

import cmix

session = Session(__doc__)
y, calibration = session.table("selection_probit"), (session.table("selection_probit_calibration"), stats.norm(2, 3))
probit = cmix.Probit(stats.norm(0, 3 / 2.32), stats.halfnorm(scale=3 / 2.32))
known = cmix.SelectionModel(cmix.Normal(-1, 3), probit)
unknown = cmix.SelectionModel(cmix.Normal(stats.norm(0, 5 / 2.32), stats.halfnorm(scale=5 / 2.57)), probit)

print("A known latent distribution, by each method (truth: location 2, slope 0.75)")
for method in ("exact", "quadrature", "monte-carlo", "importance", "augmentation"):
    draws = known.fit(y, method=method, **session.lengths(draws=500)).draws
    print(
        f"{method:>13}", *(f"{name} {draws[name].mean():.3f} ± {draws[name].std():.3f}" for name in probit.parameters)
    )

studies = {"both unknown": {}, "rejections counted": {"n_rejected": 4694}, "calibrated": {"calibration": calibration}}
figure, grid = plt.subplots(3, 3, figsize=(14, 10), layout="constrained")
x = np.linspace(-8, 12, 200)
for (title, extra), (top, middle, bottom) in zip(studies.items(), grid.T, strict=True):
    posterior = unknown.fit(y, **extra, **session.lengths())
    print(f"\n{title} (truth: mean -1, sd 3)\n{posterior.summary()}")
    cmix.plot.retrodiction(posterior, top).set_title(title)
    cmix.plot.selection(posterior, middle).plot(x, cmix.Probit(2, 0.75).probability(x), "k--", linewidth=1)
    cmix.plot.latent(posterior, bottom).plot(x, stats.norm.pdf(x, -1, 3), "k--", linewidth=1)
figure.suptitle("dashed: the truth")
session.save(figure, "selection_probit")
