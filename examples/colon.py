"""Recurrence of colon cancer in three arms of a trial.

After surgery, 929 patients were only observed, or given levamisole, or given it with fluorouracil. Half had no
recurrence while they were followed, so the curves level off. The data say nothing of later years, and each summary
therefore stops at five. Data: Laurie et al. (1989) and Moertel et al. (1990), through R's survival.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import Session

import cmix


def interval(draws, digits):
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    return f"{median:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})"


session = Session(__doc__)
patients = pd.read_csv(session.path("colon.csv"))
rows = cmix.Observations.censored((patients["days"] / 365.25).rename("years"), right=patients["censored"] == 1)
model = cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log"))
posterior = model.fit(rows, groups=patients["arm"], **session.lengths())
print(posterior.summary(), end="\n\n")

free = {arm: posterior.group(arm).sf_draws(5) for arm in posterior.groups}
years = {arm: posterior.group(arm).expect_draws(lambda t: np.minimum(t, 5)) for arm in posterior.groups}
for arm in posterior.groups:
    print(f"{arm}: free of recurrence at five years {interval(free[arm], 2)}")
# The arms' draws line up, so their differences are draws too.
for arm in ["lev", "lev_5fu"]:
    print(f"{arm}: months gained in five years {interval(12 * (years[arm] - years['observation']), 1)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
cmix.plot.survival(posterior, left).set_ylabel("share free of recurrence")
posterior.compare("lev_5fu", "observation").plot(right)
session.save(figure, "colon")
