"""Figures. Each function takes ``ax=``, returns the axes, and never calls ``show``.

A few rows that lie very far from the rest are left out, and a note above the axes says how many.
matplotlib is imported when the first figure is drawn.
"""

from cmix.plot._checks import check, rejections, retrodiction, trace
from cmix.plot._densities import density, latent
from cmix.plot._marginals import marginal
from cmix.plot._parts import clusters, curve, selection
from cmix.plot._survival import survival

__all__ = [
    "check",
    "clusters",
    "curve",
    "density",
    "latent",
    "marginal",
    "rejections",
    "retrodiction",
    "selection",
    "survival",
    "trace",
]
