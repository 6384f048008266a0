"""Thresholds on an island.

Section 5.3 of Sudyanti and Rao (arXiv:1809.09238): three clusters on an island's shore, and the share of the latent
density that lies inside as the sample grows.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import paper
from common import Session

import cmix

session = Session(__doc__)
figure, ((without, with_edge), (speed, growth)) = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
fits = paper.trade_off(session, "island", speed)
fits["mixture", 0].plot(without, latent=True).set_title("threshold 0: latent density")
fits["mixture", 1].plot(with_edge, latent=True).set_title("threshold 1: latent density")

train, _, island = session.split("island")
sizes, quantiles = (25, 50) if session.quick else (10, 25, 50, 100, 200, 400, 800), []
for n in sizes:
    with warnings.catch_warnings(action="ignore", category=cmix.ConvergenceWarning):
        fit = paper.model("island", train, island).fit(train[:n], threshold=1, **session.lengths(**paper.LENGTHS))
    quantiles.append(np.quantile(fit.draws["mass"], [0.05, 0.5, 0.95]))
lower, median, upper = np.transpose(quantiles)
growth.errorbar(sizes, median, [median - lower, upper - median], fmt="o-")
growth.axhline(0.5, color="k", linestyle="--", linewidth=1)
growth.set(xscale="log", xlabel="observations", ylabel="mass inside the island (90% interval)", title="threshold 1")
session.save(figure, "paper_island")
