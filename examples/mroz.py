"""Hours worked by married women, by Tobit and by a mixture. Data: Mroz (1987), through R's AER."""

import matplotlib.pyplot as plt
from common import Session

import cmix

session = Session(__doc__)
women = session.table("mroz")
hours = cmix.Observations.censored(women["hours"], left=women["censored"] == 1)
table = women[[name for name in women.dtype.names if name not in ("hours", "censored", "fold")]]
tobit = cmix.Mixture(cmix.Regression(), weights=cmix.Dirichlet(1)).fit(hours, covariates=table, **session.lengths())
mixture = cmix.Mixture(cmix.Regression()).fit(hours, covariates=table, **session.lengths())
print(mixture.summary())

figure, (first, second) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
mixture.plot(first, covariate="education").set_ylabel("hours in 1975")
for shift, (name, fit) in zip([-0.15, 0.15], {"Tobit": tobit, "mixture": mixture}.items(), strict=True):
    effects = fit.draws["slopes"] * [table[covariate].std() for covariate in fit.covariates]
    places = [j + shift for j in range(len(fit.covariates))]
    second.errorbar(effects.mean(axis=(0, 1)), places, xerr=2 * effects.std(axis=(0, 1)), fmt="o", label=name)
second.axvline(0, color="grey", linewidth=0.8)
second.set_yticks(range(len(mixture.covariates)), mixture.covariates)
second.set_xlabel("hours for one sd of the covariate, within 2 posterior sds")
second.legend()
session.save(figure, "mroz")
