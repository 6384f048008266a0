"""Weekly counts of crashes.

A Dirichlet process mixture of Poissons, beside a single Poisson, after Hewlett (2024). The counts are in hundreds.
Data: Chicago Police Department, aggregated by Caden Hewlett (CC BY 4.0).
"""

import numpy as np
from common import Session
from scipy import stats

import cmix

session = Session(__doc__)
counts = session.table("chicago_crashes_weekly")["hundreds"]
model = cmix.Mixture(cmix.PoissonGamma(1, 2), weights=cmix.DirichletProcess(stats.gamma(1)))
posterior = model.fit(counts, **session.lengths())
print(posterior.summary())

ax, x = posterior.plot(level=0.99), np.arange(counts.max() + 1)
ax.plot(x, stats.poisson.pmf(x, counts.mean()), "--", color="#d1661a", label="one Poisson")
ax.set_xlabel("crashes in a week, in hundreds")
ax.legend(frameon=False)
session.save(ax.figure, "crashes")
