"""Thresholds on an interval.

Sections 5.1 and 5.2 of Sudyanti and Rao (arXiv:1809.09238): a normal on the edge of [0, 1], and spikes at both ends,
fitted at several caps on the imputed rejections.
"""

import matplotlib.pyplot as plt
import numpy as np
import paper
from common import Session
from scipy import stats

session = Session(__doc__)
truths = {"edge_normal": stats.halfnorm(scale=0.1), "beta_spikes": stats.beta(0.1, 0.1)}
figure, grid = plt.subplots(2, 4, figsize=(16, 7.5), layout="constrained")
for (name, truth), (*panels, speed, counts) in zip(truths.items(), grid, strict=True):
    fits, x = paper.trade_off(session, name, speed), np.linspace(0.002, 0.4 if name == "edge_normal" else 0.998, 300)
    for ax, truncate in zip(panels, paper.MODELS, strict=True):
        ax.plot(x, truth.pdf(x), "k--", label="truth")
        own = {threshold: fit for (mode, threshold), fit in fits.items() if mode == truncate}
        for threshold, fit in own.items():
            ax.plot(x, fit.pdf(x), linewidth=1, label=f"threshold {threshold:g}")
        ax.set(
            xlabel="x",
            ylabel="density",
            title=paper.MODELS[truncate],
            yscale="log" if name == "beta_spikes" else "linear",
        )
        ax.legend(frameon=False)
        rejections = own[max(own)].draws["n_rejected"].ravel()
        counts.hist(np.log10(1 + rejections), 30, alpha=0.6, label=f"{paper.MODELS[truncate]}, threshold {max(own):g}")
    counts.set(xlabel="log10 of the rejections in a sweep", ylabel="draws")
    counts.legend(frameon=False)
session.save(figure, "paper_interval")
