"""Five-fold scores of default fits with groups or covariates, beside the figures of R's packages on the same folds.

A score is the mean log likelihood of a held-out row as it was observed, in the data's units.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from harness import begin, header, row, timed
from scipy import special

import cmix


class Study(NamedTuple):
    #: Fits the first table, and returns the log likelihood of each row of the second.
    score: Callable[[np.ndarray, np.ndarray], np.ndarray]
    usual_model: str
    best_package: str


def by_group(model, rows, label):
    """``rows`` takes a table to its observations, and ``label`` names its column of groups."""

    def score(train, test):
        posterior = model.fit(rows(train), groups=train[label], **LENGTHS)
        return posterior.logpdf(rows(test), groups=test[label])

    return score


def by_covariates(model, rows, *names):
    """Without ``names``, the covariates are all the columns that do not describe the rows."""

    def covariates(table):
        unused = ("hours", "days", "censored", "fold")
        return table[list(names or [name for name in table.dtype.names if name not in unused])]

    def score(train, test):
        posterior = model.fit(rows(train), covariates=covariates(train), **LENGTHS)
        return posterior.logpdf(rows(test), covariates=covariates(test))

    return score


def hours(table):
    return cmix.Observations.censored(table["hours"], left=table["censored"].astype(bool))


def after_entry(table):
    return cmix.Observations.censored(
        table["days"], right=table["censored"].astype(bool), window=(table["entry"], None)
    )


def lifetimes(table):
    return cmix.Observations.censored(table["days"], right=table["censored"].astype(bool))


def non_detects(table):
    return cmix.Observations.censored(table["tce"], left=table["censored"].astype(bool))


def group_given_place(train, test):
    """The log probability of a row's group at its place, which is in proportion to rows times density."""
    region = cmix.Polygon.from_file(session.path("pbc.wkt"))
    places, held_out = (np.column_stack([table["x"], table["y"]]) for table in (train, test))
    posterior = cmix.Mixture(cmix.GaussianNIW(), region).fit(places, groups=train["group"], **LENGTHS)
    labels = np.array(posterior.groups)
    joint = [posterior.group(label).logpdf(held_out) + np.log((train["group"] == label).sum()) for label in labels]
    return special.log_softmax(np.transpose(joint), axis=1)[test["group"][:, None] == labels]


def conditioned(family):
    """A joint mixture of the time and the response, at each held-out time."""

    def score(train, test):
        posterior = cmix.Mixture(family).fit(np.column_stack([train["time"], train["accel"]]), **LENGTHS)
        return np.concatenate([posterior.conditional({0: time}).logpdf([y]) for time, y in test[["time", "accel"]]])

    return score


PLAIN, LOGGED = (
    cmix.Mixture(cmix.NormalInverseGamma()),
    cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log")),
)
LINEAR, OWN_LINES = cmix.Mixture(cmix.Regression()), cmix.Mixture(cmix.Regression(shared=False))
ACCELERATED = cmix.Mixture(cmix.Transformed(cmix.Regression(), "log"))
STUDIES = {
    "kerinci": Study(
        by_group(cmix.Mixture(cmix.VonMises()), lambda table: table["angle"], "species"),
        "one KDE for all, -1.778",
        "a KDE for each by overlap's rule, -1.533",
    ),
    "colon": Study(by_group(LOGGED, lifetimes, "arm"), "a log-normal for each, -4.382", "flexsurv's splines, -4.327"),
    "mathachieve": Study(
        by_group(PLAIN, lambda table: table["score"], "school"), "one KDE for all, -3.279", "lme4, -3.267"
    ),
    "pbc": Study(group_given_place, "constant risk, -0.5025", "sparr, -0.4850"),
    "tce": Study(by_group(LOGGED, non_detects, "land_use"), "", ""),
    "mroz": Study(by_covariates(LINEAR, hours), "Tobit, -5.090", "the same"),
    "gbsg": Study(by_covariates(ACCELERATED, lifetimes), "log-normal, -3.725", "flexsurv's generalised gamma, -3.722"),
    "myeloma": Study(
        by_covariates(ACCELERATED, after_entry, "decade"), "log-normal, -5.814", "flexsurv's splines, -5.755"
    ),
    "tone": Study(
        by_covariates(OWN_LINES, lambda table: table["tuned"], "stretch"), "one line, -0.018", "flexmix, 1.395"
    ),
    "mcycle": Study(conditioned(cmix.GaussianNIW()), "flexmix, -5.122", "mgcv, -4.535"),
    "mcycle:df=4": Study(conditioned(cmix.GaussianNIW(df=4)), "flexmix, -5.122", "mgcv, -4.535"),
}


def five_folds(score, table):
    folds = [table["fold"] == fold for fold in range(5)]
    return np.concatenate([score(table[~held], table[held]) for held in folds]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    session = begin(__doc__, parser)
    LENGTHS = session.lengths() | {"progress": False}
    header("Data", "The usual model", "The best package", "cmix", "Seconds a fold")
    for name in session.arguments.studies:
        study, table = STUDIES[name], session.table(name.partition(":")[0])
        seconds, score = timed(lambda: five_folds(study.score, table))  # noqa: B023
        row(name, study.usual_model, study.best_package, f"{score:.4f}", seconds / 5)
