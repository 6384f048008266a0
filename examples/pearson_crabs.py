"""The foreheads of 1,000 crabs, known only as a histogram. Data: Weldon, in Pearson (1894), through R's mixdist."""

import matplotlib.pyplot as plt
from common import Session

import cmix

session = Session(__doc__)
bins = session.table("pearson_crabs")
rows = cmix.Observations(lower=bins["lower"], upper=bins["upper"], counts=bins["count"])
figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
for ax, (k, name) in zip(axes, {1: "one normal", 2: "two normals"}.items(), strict=True):
    posterior = cmix.Mixture(cmix.NormalInverseGamma(), weights=cmix.Dirichlet(k)).fit(rows, **session.lengths())
    print(posterior.summary())
    print(f"{name}: log likelihood of the histogram {posterior.logpdf(rows) @ rows.counts:.1f}\n")
    posterior.plot(ax).set(xlabel="forehead breadth over body length", title=name)
session.save(figure, "pearson_crabs")
