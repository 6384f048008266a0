"""The relative risk of a liver disease in north-east England.

The homes of 761 people with primary biliary cirrhosis are compared with those of 3,020 controls, inside the boundary of
the study. The components are villages and parts of towns, so the map is fine-grained, and a risk is better read over a
district. Data: Prince et al. (2001), through R's sparr.

The fit may give a ``ConvergenceWarning`` at a probe in the countryside. The scattered homes there can be one broad
component or several, and a chain changes slowly between the two. Read the rural part of the map as rough.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Session

import cmix

session = Session(__doc__)
homes = pd.read_csv(session.path("pbc.csv"))
region = cmix.Polygon.from_file(session.path("pbc.wkt"))
posterior = cmix.Mixture(cmix.GaussianNIW(), region).fit(homes[["x", "y"]], groups=homes["group"], **session.lengths())
print(posterior.summary())

# A district's share of the cases, over its share of the controls, is its risk relative to the whole region's.
newcastle = cmix.Polygon([(415, 560), (435, 560), (435, 572), (415, 572)])
risk = posterior.group("case").probability(newcastle) / posterior.group("control").probability(newcastle)
lower, upper = np.quantile(risk, [0.025, 0.975])
print(f"relative risk in the green box about Newcastle: {risk.mean():.2f} ({lower:.2f} to {upper:.2f})")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 7.5), layout="constrained")
posterior.group("control").plot(left, data=False).set_title("Where the controls live")
posterior.compare("case", "control").plot(right).set_title("Log relative risk")
right.plot(*newcastle.geometry.exterior.xy, color="green")
for ax in (left, right):
    ax.set(xlabel="east (km)", ylabel="north (km)")
session.save(figure, "pbc")
