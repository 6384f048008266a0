"""The masses of 58 neutron stars, each with its own error.

Data: Alsing, Silva and Berti (2018), Farr and Chatziioannou (2020) and Cromartie et al. (2020).
"""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

session = Session(__doc__)
stars = session.table("neutron_stars")
# A mass cannot be negative, whatever is measured.
rows = cmix.Observations(stars["mass"], sd=stars["mass_error"], selected_on="true")
posterior = cmix.Mixture(cmix.NormalInverseGamma(), cmix.Interval(lower=0)).fit(rows, **session.lengths())
print(posterior.summary())
lower, upper = np.quantile(posterior.probability(cmix.Interval(lower=2)), [0.025, 0.975])
print(f"above two solar masses: {np.mean(stars['mass'] > 2):.1%} as measured; 95% interval {lower:.1%} to {upper:.1%}")
true, heaviest = posterior.impute(rng=0), stars["mass"].argmax()
name, _, mass, error = stars[heaviest]
print(f"{name}: measured {mass} ± {error}, inferred {true[:, heaviest].mean():.2f} ± {true[:, heaviest].std():.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
posterior.plot(left).set_xlabel("mass, in solar masses")
cmix.plot.retrodiction(posterior, right).set_xlabel("measured mass, in solar masses")
session.save(figure, "neutron_stars")
