"""Wind directions at Col de la Roa, on both sides of north. Data: Agostinelli (2007), through R's circular."""

import matplotlib.pyplot as plt
import numpy as np
from common import Session

import cmix

session = Session(__doc__)
direction = session.table("wind")["direction"]
posterior = cmix.Mixture(cmix.VonMises()).fit(direction, **session.lengths())
print(posterior.summary())
northerly = cmix.Interval(0, np.pi / 4) | cmix.Interval(7 * np.pi / 4, 2 * np.pi)
print(f"within 45 degrees of north: {posterior.probability(northerly).mean():.1%}")

figure = plt.figure(figsize=(10, 4), layout="constrained")
posterior.plot(figure.add_subplot(1, 2, 1)).set_xlabel("direction, in radians from north")
rose = figure.add_subplot(1, 2, 2, projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
x = np.linspace(0, 2 * np.pi, 721)
# With the square root as its radius, a sector's area is in proportion to its probability.
rose.fill(x, np.sqrt(posterior.pdf(x)), color="#1f5f99", alpha=0.5)
rose.set_yticks([])
session.save(figure, "wind")
