"""cmix's results beside those that its sources print. --write puts the table in docs/reproductions.md."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import begin, paper
from scipy import stats

import cmix

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reproductions.md"
#: A quantity, its published value, and cmix's.
Rows = Iterator[tuple[str, str, str]]


def spread(draws) -> str:
    return f"{draws.mean():.3f} ± {draws.std():.3f}"


def constrained_spaces(session) -> Rows:
    lengths = session.lengths(**paper.LENGTHS)
    train, test, city = session.split("chicago")
    X = np.vstack([train, test])
    fit = paper.model("chicago", X, city).fit(X, threshold=1, **lengths)
    center = (X.min(axis=0) + X.max(axis=0)) / 2
    check = fit.predictive_check(lambda rows: np.mean(~city.contains(center + 1.2 * (rows - center))), rng=0)
    yield "Chicago: homicides near the city limit", "15.28%", f"{check.observed:.2%}"
    yield "Chicago: predictive p-value of that share", "0.456", f"{check.p_value:.3f}"
    yield "Chicago: rejections in a sweep", "about 2,346", f"{fit.draws['n_rejected'].mean():,.0f}"

    train, _, island = session.split("island")
    fit = paper.model("island", train, island).fit(train, threshold=1, **lengths)
    yield "Island: mass inside the shore", "close to 0.5", spread(fit.draws["mass"])


def crashes(session) -> Rows:
    model = cmix.Mixture(cmix.PoissonGamma(1, 2), weights=cmix.DirichletProcess(stats.gamma(1)))
    draws = model.fit(session.table("chicago_crashes_weekly")["hundreds"], **session.lengths()).draws
    rates = np.nan_to_num(draws["rate"])
    published = {(0, 1): (0.007, 0.718), (1, 3): (0.466, 2.034), (3, 8): (0.329, 3.880), (8, 30): (0.198, 11.964)}
    for (low, high), (weight, rate) in published.items():
        weights = np.where((low <= rates) & (rates < high), draws["weight"], 0)
        ours = f"{weights.sum(axis=-1).mean():.3f}, {np.average(rates, weights=weights):.3f}"
        yield f"Crashes: weight and mean of the rates from {low} to {high}", f"{weight:.3f}, {rate:.3f}", ours


def selection(session) -> Rows:
    latent = cmix.Normal(stats.norm(0, 5 / 2.32), stats.halfnorm(scale=5 / 2.57))
    threshold = cmix.Threshold(upper=stats.norm(5, 5 / 2.32))
    probit = cmix.Probit(stats.norm(0, 3 / 2.32), stats.halfnorm(scale=3 / 2.32))
    for name, constraint, n_rejected, truth in [
        ("threshold", threshold, 230, {"mean": 3, "sd": 2, "upper": 4.75}),
        ("probit", probit, 4694, {"mean": -1, "sd": 3, "location": 2, "slope": 0.75}),
    ]:
        y = session.table(f"selection_{name}")
        draws = cmix.SelectionModel(latent, constraint).fit(y, n_rejected=n_rejected, **session.lengths()).draws
        for parameter, value in truth.items():
            yield f"{name.capitalize()}: `{parameter}`", f"{value:g}", spread(draws[parameter])


def outliers(session) -> Rows:
    points = session.table("line_with_outliers")
    model = cmix.OutlierModel(
        priors={"slope": stats.uniform(0.1, 1.8), "intercept": stats.uniform(-0.9, 1.8)},
        inlier_fraction=stats.uniform(0, 1),
        background_mean=stats.uniform(-2.4, 4.8),
        background_log_variance=stats.uniform(-7.2, 12.4),
    )
    ours = model.fit(points["x"], points["y"], points["yerr"], **session.lengths()).membership()[:, 0]
    published = np.array([357, 941, 0, 954, 0, 888, 883, 825, 852, 968, 0, 994, 995, 995, 976]) / 1000
    for start in range(0, 15, 5):
        cells = (", ".join(f"{p:.3f}" for p in chances[start : start + 5]) for chances in (published, ours))
        yield f"Chance of being an inlier, points {start + 1} to {start + 5}", *cells


SOURCES = {
    "Sudyanti and Rao": constrained_spaces,
    "Hewlett": crashes,
    "Betancourt": selection,
    "*Mixture Models*": outliers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--write", action="store_true", help=f"rewrite the table in {PAGE.name}")
    session = begin(__doc__, parser)
    if session.arguments.write and session.quick:
        parser.error("a quick run is too short to publish: leave out --quick or --write")
    rows = [("Source", "Quantity", "Published", "cmix"), ("---",) * 4]
    rows += [(source, *row) for source, reproduce in SOURCES.items() for row in reproduce(session)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    print(table)
    if session.arguments.write:
        between = re.compile(r"(?<=<!-- table -->).*(?=<!-- end of table -->)", re.S)
        PAGE.write_text(between.sub(f"\n\n{table}\n\n", PAGE.read_text(encoding="utf-8")), encoding="utf-8")
