"""Stars that were chosen by a noisy parallax of 20 to 25 mas.

Data: Perryman et al. (1997), as selected by Feigelson and Babu (2012), through R's astrodatR.

The default fit gives a ``ConvergenceWarning``. The errors are about a quarter as wide as the cut, so the measurements
say little of the true density's detail, and the chains differ on it. Rely on broad summaries.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

session = Session(__doc__)
stars = session.table("hipparcos")
# The catalogue was cut on what was measured, so a true parallax may lie outside the cut.
rows = cmix.Observations(stars["parallax"], sd=stars["parallax_error"], selected_on="measured")
cut = cmix.Interval(20, 25)
posterior = cmix.Mixture(cmix.NormalInverseGamma(), cut).fit(rows, **session.lengths())
print(posterior.summary())
true = posterior.impute(rng=0, max_draws=500)
for side, beyond in {"below 20": true < 20, "above 25": true > 25}.items():
    lower, upper = np.quantile(beyond.mean(axis=1), [0.025, 0.975])
    print(f"share of these stars whose true parallax is {side} mas: {lower:.1%} to {upper:.1%}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
posterior.plot(left).set_xlabel("parallax (mas)")
cmix.plot.retrodiction(posterior, right).set_xlabel("measured parallax (mas)")
session.save(figure, "hipparcos")
