"""Heights, and label switching.

Two normals with a known sd are fitted to simulated heights. The chains disagree about which component is the first,
until ``relabel()`` aligns them.
"""

import matplotlib.pyplot as plt
from common import Session
from scipy import stats

import cmix

session = Session(__doc__)
model = cmix.Mixture(cmix.Normal(stats.norm(177, 15), 8), weights=cmix.Dirichlet(2, 1.0))
posterior = model.fit(session.table("heights"), **session.lengths(chains=6))
print(posterior.summary())

figure, grid = plt.subplots(4, 2, figsize=(11, 6.5), sharey="row", layout="constrained")
for column, (title, shown) in zip(
    grid.T, [("as sampled", posterior), ("relabelled", posterior.relabel())], strict=True
):
    cmix.plot.trace(shown, column, names=["mean", "weight"])[0].set_title(title)
session.save(figure, "heights")
