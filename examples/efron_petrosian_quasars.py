"""The luminosities of 210 quasars, each seen only within limits of its own.

Data: Efron and Petrosian (1999), from the survey of Boyle, Fong, Shanks and Peterson (1990), through R's DTDA.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

session = Session(__doc__)
quasars = session.table("efron_petrosian_quasars")
value, opens, closes = quasars["value"], quasars["lower"], quasars["upper"]
# No window reaches beyond this range, so the data say nothing of the luminosities there.
covered = cmix.Interval(opens.min(), closes.max())
rows = cmix.Observations(value, window=(opens, closes))
model = cmix.Mixture(cmix.NormalInverseGamma(), covered, cmix.Dirichlet(2))
posterior = model.fit(rows, **session.lengths())
print(posterior.summary())
lower, median, upper = np.quantile(posterior.quantile_draws(0.5), [0.025, 0.5, 0.975])
print(f"median log luminosity: {np.median(value):.2f} among the quasars that were seen")
print(f"and {median:.2f} among all from {opens.min():.2f} up, with a 95% interval of {lower:.2f} to {upper:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
posterior.plot(left).set_xlabel("log luminosity")
cmix.plot.retrodiction(posterior, right).set_xlabel("log luminosity")
session.save(figure, "efron_petrosian_quasars")
