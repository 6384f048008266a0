"""Five-fold scores of default fits with groups or covariates, beside the figures of R's packages on the same folds.

A score is the mean log likelihood of a held-out row as it was observed, in the data's units.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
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


def lifetimes(table):
    return cmix.Observations.censored(table["days"], right=table["censored"].astype(bool))


def non_detects(table):
    return cmix.Observations.censored(table["tce"], left=table["censored"].astype(bool))


def group_given_place(train, test):
    """The log probability of a row's group at its place, which is in proportion to rows times density."""
    region = cmix.Polygon(shapely.from_wkt(session.path("pbc.wkt").read_text()))
    places, held_out = (np.column_stack([table["x"], table["y"]]) for table in (train, test))
    posterior = cmix.Mixture(cmix.GaussianNIW(), region).fit(places, groups=train["group"], **LENGTHS)
    labels = np.array(posterior.groups)
    joint = [posterior.group(label).logpdf(held_out) + np.log((train["group"] == label).sum()) for label in labels]
    return special.log_softmax(np.transpose(joint), axis=1)[test["group"][:, None] == labels]


PLAIN, LOGGED = (
    cmix.Mixture(cmix.NormalInverseGamma()),
    cmix.Mixture(cmix.Transformed(cmix.NormalInverseGamma(), "log")),
)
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
        study, table = STUDIES[name], session.table(name)
        seconds, score = timed(lambda: five_folds(study.score, table))  # noqa: B023
        row(name, study.usual_model, study.best_package, f"{score:.4f}", seconds / 5)
