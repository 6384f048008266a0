"""Points inside an irregular bay: their density, and their four populations."""

import matplotlib.pyplot as plt
import numpy as np
import shapely
from common import Session

import cmix

session, rng = Session(__doc__), np.random.default_rng(0)

angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
radius = 1 + 0.25 * np.sin(3 * angle) + 0.12 * np.cos(7 * angle) + 0.04 * np.sin(19 * angle)
shore = shapely.Polygon(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
region = cmix.Polygon(shore - shapely.Point(0.15, 0.1).buffer(0.22))

centers = np.array([[0.95, 0.55], [-0.85, 0.6], [0.0, -0.85], [0.1, 0.3]])
events = rng.normal(centers[rng.integers(4, size=4000)], 0.25)
seen = events[region.contains(events)][:2000]
train, test = np.split(np.rec.fromarrays(seen.T, names=["east", "north"]), [1000])

posterior = cmix.Mixture(cmix.GaussianNIW(), region).fit(train, **session.lengths())
unaware = cmix.Mixture(cmix.GaussianNIW()).fit(train, **session.lengths())
print(f"{len(train):,} points were simulated from four populations, and are seen only inside the bay.\n")

# With no number, populations that overlap much are merged into one.
populations = posterior.populations(4)
print(populations)

print("\nMean log density of 1,000 new points (higher is better)")
print(f"  knowing the shore:     {posterior.logpdf(test).mean():.3f}")
print(f"  not knowing the shore: {unaware.logpdf(test).mean():.3f}")
print("\nposterior.summary() has the diagnostics. Its n_clusters counts components, and a population may take several.")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
posterior.plot(left).set_title("Density")
populations.plot(right).set_title("Populations")
session.save(figure, "demo")
