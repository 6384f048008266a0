"""How many clusters of galaxies?

A mixture with a prior on its number of components, fitted to 82 velocities. Data: Postman, Huchra and Geller (1986),
through R's mixAK.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import Session
from scipy import stats

import cmix

session = Session(__doc__)
velocity, prior = session.table("galaxy")["velocity"], stats.randint(1, 31)
# p(k) depends on the components' prior. This one expects an sd of about 1, and means anywhere in the data's range.
family = cmix.NormalInverseGamma((velocity.min() + velocity.max()) / 2, kappa=0.005, shape=2, scale=2)
model = cmix.Mixture(family, weights=cmix.Dirichlet(prior, 1.0))
posterior = model.fit(velocity, **session.lengths(thin=40))
print(posterior.summary())

k = np.arange(1, 31)
chance = (posterior.draws["n_components"].reshape(-1, 1) == k).mean(axis=0)
print("p(k):", ", ".join(f"{size}: {p:.3f}" for size, p in zip(k, chance, strict=True) if p >= 0.005))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
posterior.plot(left)
left.set_xlabel("velocity (1,000 km/s)")
right.bar(k, chance, label="posterior")
right.step(k, prior.pmf(k), "k--", where="mid", label="prior")
right.set(xlabel="number of components", ylabel="probability")
right.legend()
session.save(figure, "galaxy")
