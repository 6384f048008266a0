"""How often the default priors' 90% intervals hold the truth, in the simulated studies of ``studies.py``."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from group_studies import GROUP_STUDIES
from studies import STUDIES, Study

import cmix


@dataclass(frozen=True)
class Lengths:
    """The arguments of ``fit``. None is its default."""

    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    thin: int | None = None


@dataclass(frozen=True)
class Outcome:
    """The ends of the intervals, as (replicate, quantity), and each replicate's loss."""

    lower: np.ndarray
    upper: np.ndarray
    loss: np.ndarray

    def coverage(self, truth: np.ndarray) -> np.ndarray:
        return ((self.lower <= truth) & (truth <= self.upper)).mean(axis=0)

    @property
    def width(self) -> np.ndarray:
        return np.median(self.upper - self.lower, axis=0)


def tuned_model(study: Study, rows: Any) -> cmix.Mixture:
    """The study's model under its tuned prior, with the centre and the scale that the default has."""
    summary = study.model.fit(rows, chains=1, warmup=0, draws=1, thin=1, progress=False)._data.summary.working
    return cmix.Mixture(study.tuned(summary.center[0], summary.scale[0]), study.model.constraint)


def repeat(
    study: Study,
    replicates: int,
    lengths: Lengths,
    model_for: Callable[[Study, Any], cmix.Mixture] = lambda study, _rows: study.model,
) -> Outcome:
    """Replicate r has the same rows whatever the model and the lengths."""
    intervals, losses = [], []
    for seed in range(replicates):

        def fit(rows: Any, seed: int = seed, **beside: Any) -> Any:
            return model_for(study, rows).fit(rows, rng=seed, n_jobs=1, progress=False, **vars(lengths), **beside)

        with warnings.catch_warnings(action="ignore", category=UserWarning):
            posterior = study.conduct(fit, np.random.default_rng([seed, *study.name.encode()]))
            intervals.append(study.quantities.interval(posterior))
            losses.append(study.loss(posterior))
    lower, upper = np.swapaxes(intervals, 0, 1)
    return Outcome(lower, upper, np.array(losses))


def listed(values: np.ndarray, style: str) -> str:
    return ", ".join(format(value, style) for value in values)


def report(study: Study, replicates: int, tuned_replicates: int, lengths: Lengths) -> str:
    outcome, against_tuned = repeat(study, replicates, lengths), ""
    coverage = outcome.coverage(study.quantities.truth)
    if study.tuned and (shared := min(replicates, tuned_replicates)):
        tuned = repeat(study, shared, lengths, tuned_model)
        ratios = (outcome.upper - outcome.lower)[:shared] / (tuned.upper - tuned.lower)
        against_tuned = listed(np.median(ratios, axis=0), ".2f")
    cells = [
        study.name,
        study.quantities.name,
        listed(coverage, ".2f"),
        f"{coverage.mean():.2f}",
        listed(outcome.width, ".3g"),
        against_tuned,
        f"{np.median(outcome.loss):.4f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    by_name = {study.name: study for study in STUDIES + GROUP_STUDIES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--tuned-replicates", type=int, default=50, help="those also fitted under the tuned prior")
    parser.add_argument("--chains", type=int, default=Lengths.chains)
    for length in ("--warmup", "--draws", "--thin"):
        parser.add_argument(length, type=int, help="by default, as fit chooses")
    arguments = parser.parse_args()
    chosen = Lengths(arguments.chains, arguments.warmup, arguments.draws, arguments.thin)
    print("| Study | Quantities | Coverage | Mean | Width | Width / tuned | Loss |\n" + "| --- " * 7 + "|")
    for name in arguments.studies:
        print(report(by_name[name], arguments.replicates, arguments.tuned_replicates, chosen), flush=True)
