"""When are tigers and their prey about?

Camera traps in Sumatra recorded the time of day of eight species. The hours lie on a circle, and a species that was
seldom seen borrows its peaks from the others. Data: Ridout and Linkie (2009), through R's overlap.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Session

import cmix

session = Session(__doc__)
sightings = pd.read_csv(session.path("kerinci.csv"))
hour = (24 * sightings["day_fraction"]).rename("hour")
posterior = cmix.Mixture(cmix.VonMises(24)).fit(hour, groups=sightings["species"], **session.lengths())
print(posterior.summary())

print("\nOverlap with the tiger's day, where 1 is the same pattern")
for prey in ["muntjac", "sambar", "boar", "macaque", "tapir"]:
    lower, median, upper = np.quantile(posterior.compare("tiger", prey).overlap, [0.025, 0.5, 0.975])
    print(f"  {prey:8} {median:.2f} ({lower:.2f} to {upper:.2f})")

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.4), width_ratios=(3, 2), layout="constrained")
for ax in (posterior.plot(left), posterior.compare("tiger", "tapir").plot(right)):
    ax.set_xticks(range(0, 25, 6))
session.save(figure, "kerinci")
