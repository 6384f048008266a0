"""Thresholds in flow cytometry.

Section 5.4 of Sudyanti and Rao (arXiv:1809.09238): four markers inside a detector's range, fitted at several caps on
the imputed rejections. Data: Brinkman et al. (2007).
"""

import matplotlib.pyplot as plt
import paper
from common import Session

import cmix

session = Session(__doc__)
figure, (speed, *traces) = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
fits = paper.trade_off(session, "gvhd", speed)
for ax, truncate in zip(traces, paper.MODELS, strict=True):
    threshold = max(threshold for mode, threshold in fits if mode == truncate)
    cmix.plot.rejections(fits[truncate, threshold], ax).set_title(f"{paper.MODELS[truncate]}, threshold {threshold:g}")
session.save(figure, "paper_cytometry")

grid = fits["mixture", 1].plot()
for j, marker in enumerate(session.table("gvhd_control").dtype.names[:4]):
    grid[-1, j].set_xlabel(marker)
    grid[j, 0].set_ylabel(marker if j else "")
session.save(grid[0, 0].figure, "paper_cytometry_pairs")
