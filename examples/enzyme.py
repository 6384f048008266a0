"""Enzyme activity in 245 people, in two skewed populations. Data: Bechtel et al. (1993), through R's multimode."""

import matplotlib.pyplot as plt
from common import Session

import cmix

session = Session(__doc__)
activity = session.table("enzyme")["activity"]
normal = cmix.NormalInverseGamma()
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (name, family) in zip(
    axes, {"normal": normal, "log-normal": cmix.Transformed(normal, "log")}.items(), strict=True
):
    posterior = cmix.Mixture(family, weights=cmix.Dirichlet(2)).fit(activity, **session.lengths())
    print(f"two {name} components: mean log density {posterior.logpdf(activity).mean():.3f}")
    posterior.plot(ax).set(xlabel="ratio of two caffeine metabolites", title=f"two {name} components")
session.save(figure, "enzyme")
