"""Norwegian fire claims above the priority of 500.

Data: Beirlant, Teugels and Vynckier (1996), through ReIns.

The default fit may give a ``ConvergenceWarning``. Its 9,181 claims pin down many overlapping components, which trade
rows slowly, so the chains reach their limit a little short of agreeing. ``posterior.extend(1000)`` runs them on.
"""

import numpy as np
from common import Session

import cmix

session = Session(__doc__)
size = session.table("norwegian_fire")["size"]
model = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"), cmix.Interval(lower=500))
posterior = model.fit(size, **session.lengths())
print(posterior.summary())
for limit in (1_000, 10_000, 100_000):
    lower, upper = np.quantile(posterior.probability(cmix.Interval(lower=limit)), [0.025, 0.975])
    print(f"above {limit:,}: {np.mean(size >= limit):.3%} of the claims; 95% interval {lower:.3%} to {upper:.3%}")

ax = posterior.plot()
ax.set(xlabel="claim, in thousands of kroner", yscale="log", ylim=(1e-11, 1e-1))
session.save(ax.figure, "fire_claims")
