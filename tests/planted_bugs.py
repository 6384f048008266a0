"""Plant bugs in a copy of the package, switch on one at a time, and require that the named tests fail.

Run by `make planted-bugs`. A test of a sampler is worth keeping only if it can fail. Each bug is a wrong expression
that stands beside the sound one behind a switch, so that the copy is compiled only once.
"""

import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
#: Every compiled module begins with this.
SWITCH = """
extern char *getenv(const char *);
extern int atoi(const char *);
static int planted_bug;
__attribute__((constructor)) static void read_switch(void) { planted_bug = atoi(getenv("PLANTED_BUG")); }
"""


class Bug(NamedTuple):
    file: str
    #: An expression that the file holds once, or such a piece of text with the expression in braces.
    sound: str
    wrong: str
    #: The tests that must notice, by words of their names that are joined by "and".
    tests: str


# fmt: off
BUGS = {
    "rejections left out of a truncated mixture's weights": Bug(
        "kernels/mixture/coordinator.pxi", "update({self.components.totals.counts.data}, relax",
        "self.components.totals.n_observed.data", "test_each_family and poisson-mixture"),
    "rejections counted in truncated components' weights": Bug(
        "kernels/mixture/totals.pxi", "{self.n_observed.data[k]} + self.rejected", "self.observed.data[k * self.S]",
        "test_each_family and poisson-components-stick"),
    "a new cluster weighted without its prior predictive": Bug(
        "kernels/mixture/restaurant.pxi", "*= {opening}", "opening / scores[self.n_tables]",
        "test_each_family and crp"),
    "a split that forgets the choice of partner": Bug(
        "kernels/mixture/split_merge.pxi", "{log(self.closeness.data[b] / total)} > 0", "0",
        "test_the_number_of_clusters"),
    "labels reflected from the start of their arc": Bug(
        "numerics/simd_labels.h", "start[h] + {arc[h] * u}", "0.1f * arc[h]", "test_screening"),
    "a box's slope that takes each square once": Bug(
        "numerics/simd_boxes.h", "diagonal * ({2} * center[j])", "1", "test_the_label_step_keeps"),
    "floats trusted with a spike": Bug("numerics/simd.h", "MAX_SWING {500}", "1e30f", "test_the_label_step_keeps"),
    "half of the proposals' variates a little too wide": Bug(
        "numerics/simd_random.h", "*first = {root} * turn", "1.04f * root", "test_rejections_follow"),
    "totals that forget the rounding": Bug(
        "numerics/simd_totals.h", " + {excess[j]}", "0 * excess[j]", "test_totals_are_those"),
    "a prior that hears the lanes beyond the last component": Bug(
        "numerics/simd_precisions.h", "lane < (double)({K - k})", "K - k + 1", "test_each_family and learned and niw"),
    "a batch's posterior that forgets the distance between the means": Bug(
        "numerics/simd_wishart.h", " + AT(out, i) * {shift}", "0 * shift", "test_a_batch_of_gaussians"),
    "a gamma's correction that is settled too readily": Bug(
        "numerics/streams.pyx", "if {0.75} * center * square", "0", "a_skewed_gamma"),
    "over-relaxation with too little noise": Bug(
        "numerics/streams.pxd", "{0.28} * fresh", "0.1", "test_over_relaxation_keeps"),
    "rows of inactive components are moved anyway": Bug(
        "numerics/simd_labels.h", "(arc[h] > 0) | (present[h] < 0)", "arc[h] >= 0", "test_a_coarse_level"),
    "weights from before a split are over-relaxed": Bug(
        "kernels/mixture/split_merge.pxi", "weight.data[slot] = {0}", "self.weights.weight.data[slot]",
        "test_weights_stay_exact"),
    "a prior that misses some of the occupied components": Bug(
        "kernels/mixture/components.pxi", "update_hyper(theta, {n_heard}, rng)", "min(n_heard, 8)",
        "test_a_learned_prior_hears"),
    "label swaps that ignore the order of the sticks": Bug(
        "kernels/mixture/weight_priors.pxi", "log(uniform(rng)) < {proposed - current}", "0",
        "test_truncated_sticks_follow"),
    "a concentration that counts one cluster too many": Bug(
        "kernels/mixture/weight_priors.pxi", "self.n_occupied - {1}, log_part", "0", "test_each_prior_on_the_weights"),
    "a learned scale that ignores its prior's df": Bug(
        "families/_gaussian.pxi", "bartlett({self.wishart_df} + self", "0", "test_each_family and learned and niw"),
    "an exchange move whose fresh sample counts for too little": Bug(
        "kernels/mixture/exchange.pxi", " - {self.totals.data[s]})", "n * self.totals.data[s] / (n + 1)",
        "test_tiny_posteriors and components"),
    "a selection that ignores its rejections": Bug(
        "kernels/selection_moves.pxi", "if {total > -INFINITY}:", "False", "test_an_unknown_selection"),
    "a normaliser that is a tenth too weak": Bug(
        "kernels/parametric/selected.pxi", "else {-self.n}) * log_mass", "-0.9 * self.n",
        "test_every_method_against_a_grid and exact"),
    "independent proposals without their Hastings ratio": Bug(
        "kernels/parametric/metropolis.pxi", "self.current + {log_hastings}", "0", "test_simulation_based_calibration"),
    "a background density with the wrong normaliser": Bug(
        "kernels/parametric/outlier_chain.pxi", "outlier[i] -= {0.5} * ratio[i]", "1", "test_outliers and grid"),
    "agreement that overlooks the worst row": Bug(
        "posterior/stopping.py", "excess.max() / (LIMITS[0] - 1)", "0", "test_chains_agree"),
    "a background whose odds ignore the rejections": Bug(
        "kernels/mixture/background.pxi", "n_rejected / max(others, 1)", "0",
        "test_geweke and test_a_background and mixture"),
    "an unknown size that opens clusters too readily": Bug(
        "kernels/mixture/unknown_size.pxi", "return {self.concentration} * exp(self.log_sum", "1",
        "test_an_unknown_size and split"),
    "a diagonal prior that hears one component": Bug(
        "families/_diagonal.pxi", "scale_shape + k * {self.hyper.data[ALL_SHAPE]}", "1",
        "test_family_geweke and diagonal"),
    "shares of the latent mixture": Bug(
        "clusters/partition.py", " + {own.masses[0]}", "0", "test_shares_are_of_the_observations"),
    "screening that forgets what it has left out": Bug(
        "kernels/mixture/density.h", " - {box->lost}", "0", "test_very_many_small_terms"),
    "a slab that forgets the correlation": Bug(
        "densities/_slices.pxi", "{plane.slope} * offset", "0.9 * plane.slope", "test_slices and tails_and_hazard"),
    "buffers that are never freed": Bug(
        "numerics/buffers.pyx", "free({self.data})\n\n    cdef double*", "<double*>NULL", "test_300_fits"),
    "a swap that forgets the fresh point's density": Bug(
        "kernels/incomplete/latent.pxi", "< gain[p] - {present[p]}", "-1e300", "joint_law and beside"),
    "a slice that is level with its row": Bug(
        "kernels/incomplete/latent.pxi", "self.level.data[p] + {log(uniform(rng))}", "0.3 * log(uniform(rng))",
        "joint_law and censored"),
    "a redrawn row that ignores its component's weight": Bug(
        "kernels/incomplete/latent.pxi", "{log(weight[c])},", "0", "joint_law and missing"),
    "a turn whose second error is too small": Bug(
        "kernels/incomplete/latent.pxi", "across = {sin(angle)}", "0.4 * sin(angle)", "joint_law and noisy and true"),
    "a selection of the measurement where it was of the truth": Bug(
        "kernels/incomplete/latent.pxi", "self.trial_y.data if {self.on_measured} else", "True",
        "joint_law and noisy and true"),
    "rows of inactive components are redrawn anyway": Bug(
        "kernels/incomplete/latent.pxi", "BACKGROUND or {weight[self.labels[i]] == 0}", "False",
        "joint_law and slight and rows"),
    "an unknown selection that is shown the true values of measured rows": Bug(
        "kernels/incomplete/latent.pxi", "({self.y.data} if self.on_measured else", "self.x.data",
        "joint_law and unknown and measurements"),
    "copies shared without their bin's probability": Bug(
        "kernels/incomplete/counted.pxi", "bias[c] + {self.scores.data[c * size + i]}",
        "0.3 * self.scores.data[c * size + i]", "joint_law and binned"),
    "inactive components that lose their copies and rejections": Bug(
        "kernels/incomplete/tallies.pxi", "weight[<Py_ssize_t>entries[i].slot] == 0", "False",
        "joint_law and slight and copies"),
    "nodes that crowd the middle of their bin": Bug(
        "kernels/incomplete/counted.pxi", "queue(self, {x[i]}, weight[i])", "0.8 * x[i] + 0.1 * (lower + upper)",
        "joint_law and nodes"),
    "rejections tested without their errors": Bug(
        "kernels/incomplete/strata.pxi", "noise[at * d + m]", "0", "joint_law and noisy and measured"),
    "a window with no upper end": Bug(
        "kernels/incomplete/strata.pxi", "self.upper.data[g * d + j]", "INFINITY", "joint_law and windows"),
    "an exposure for three times the acceptances": Bug(
        "kernels/incomplete/closed_form.pxi", "gamma(rng, {needed[g]}", "3 * needed[g]", "joint_law and closed"),
    "a selection blamed for what the window refused": Bug(
        "kernels/incomplete/strata.pxi", "{inside} and self.keeps", "True", "joint_law and unknown and windows"),
    "a collapsed likelihood that counts too few acceptances": Bug(
        "kernels/mixture/cells.pxi", "{-self.strata.needed.data[i - self.n_cells]}, log_inactive",
        "-0.5 * self.strata.needed.data[i - self.n_cells]", "joint_law and collapsed and windows"),
    "a collapsed step without the determinant of its metric": Bug(
        "kernels/mixture/ridge.pxi", "(2 - PULL)) - {self.log_root}", "0", "joint_law and collapsed and one component"),
    "a collapsed step without the Jacobian of the weights": Bug(
        "kernels/mixture/ridge.pxi", "at.log_prior += {log(share[c])}", "0", "joint_law and collapsed and two"),
    "a collapsed birth that forgets the range of its weight": Bug(
        "kernels/mixture/births.pxi", "concentration * {log(total / self.weights.level)}", "1",
        "joint_law and collapsed and births"),
    "a collapsed prior that does not hear the active components": Bug(
        "kernels/mixture/components.pxi", "weight != NULL and {weight[k] > 0}", "False",
        "joint_law and collapsed births under"),
    "a collapsed death that leaves the others their old weights": Bug(
        "kernels/mixture/running.pxi", "self.trial_scale = {factor} * self.scale", "min(factor, 1)",
        "joint_law and collapsed and births"),
    "a slight component's proposals shared evenly among the windows": Bug(
        "kernels/incomplete/closed_form.pxi", "= {pick_by_exposure(self, rng)}", "p % self.windows.n",
        "test_each_component_has_its"),
    "a slight component that is rejected inside its window": Bug(
        "kernels/incomplete/closed_form.pxi", "if not {self.windows.lower.data[i]} <= x[p]", "3.1",
        "test_each_component_has_its"),
    "a collapsed step that forgets how its components were chosen": Bug(
        "kernels/mixture/busiest.pxi", "elif {copies[c] >= least}:", "False", "joint_law and collapsed and busiest"),
    "a reweighing without the Jacobian of its odds": Bug(
        "kernels/mixture/busiest.pxi", "{n_busy * log(odds)} + k", "(n_busy - 1) * log(odds)",
        "joint_law and collapsed and far and three"),
    "collapsed moves that forget what the level says of the masses": Bug(
        "kernels/mixture/running.pxi", "self.depth.log_density(proposals / self.trial_scale)", "0",
        "joint_law and collapsed and levels"),
    "a level whose density lacks its Jacobian": Bug(
        "kernels/mixture/depth.pxi", "return {log(proposals)} -", "0", "joint_law and collapsed and far"),
    "a relaxed concentration that mistakes its gamma": Bug(
        "kernels/mixture/weight_priors.pxi", "self.n_points) < {self.concentration}", "INFINITY",
        "joint_law and collapsed and learned concentration"),
    "rare rejections that are too rare": Bug(
        "kernels/incomplete/closed_form.pxi", "if u < 1 - {rate}:", "0.7 * rate", "test_each_tail_has_its"),
    "rejections that pass a window's edge too readily": Bug(
        "kernels/incomplete/closed_form.pxi", "chance[i] / {inner_chance}", "1", "test_each_tail_has_its"),
    "collapsed sticks that are taken for a Dirichlet": Bug(
        "kernels/mixture/weight_priors.pxi", "total -= {log(tail)}", "0", "joint_law and collapsed and sticks"),
    "a regression on the measurement that leaves out the error drawn": Bug(
        "numerics/simd_measured.h", "m.tile[j] - truth[j] - {noise[j]}", "0 * noise[j]", "in_each_instruction_set"),
    "shared weights that hear points, and not tables": Bug(
        "kernels/mixture/group_weights.pxi", "Weights.update(self, {self.tables.data}", "<double*>counts",
        "test_groups_with_many_rows"),
    "a wait for a table that is not thinned": Bug(
        "kernels/mixture/group_weights.pxi", "{uniform(rng)} * (a + reached)", "0", "test_tables_of_many"),
    "a new component that takes too little of a group's remainder": Bug(
        "kernels/mixture/group_weights.pxi", "(rng, self.concentration * {left})", "1", "test_groups_of_each_family"),
    "a group concentration that misses a table": Bug(
        "kernels/mixture/group_weights.pxi", "{weights.n_tables} * log(c)", "weights.n_tables - 1",
        "test_groups_of_each_family"),
    "a group whose rows are labelled by another's weights": Bug(
        "kernels/mixture/coordinator.pxi", "active_in({block.group})", "0", "test_groups_of_each_family"),
    "a shard whose totals go to the first group": Bug(
        "kernels/mixture/coordinator.pxi", "receive({report.group}", "0", "test_groups_in_shards"),
    "intercepts that stay behind when the slopes move": Bug(
        "families/_regression.pxi", "center - {pull} * times", "0", "regressions_against and truncated"),
    "slopes that ignore what the intercept's prior says": Bug(
        "families/_regression.pxi", "add(gradient, arm, {trust * miss}, p)", "0", "regressions_against and centre"),
    "an intercept's own prior that never refuses": Bug(
        "families/_regression.pxi", "if {after < before} and not", "False", "regressions_against and other"),
    "a far tail drawn as an exponential": Bug(
        "families/_gaussian_likelihood.pxi", "< {-0.5 * (z - gap) * (z - gap)}:", "0", "test_intervals_are_refilled"),
    "proposals at another stratum's covariates": Bug(
        "kernels/incomplete/strata.pxi", "self.covariates.data[{self.owners.data[at]} * width", "0",
        "regressions_against and truncated"),
    "tails nested across covariates": Bug(
        "kernels/incomplete/closed_form.pxi", "if {self.kind.data[g] != kind}:", "kind < 0", "far_truncated"),
    "a bin that is filled at another's covariates": Bug(
        "kernels/incomplete/counted.pxi", "self.covariates.data + {row} *", "0", "regressions_against and counted"),
    "a walk of the slopes that forgets the masses": Bug(
        "kernels/mixture/slopes.pxi", "parts[g] = {log_rest}", "0", "far_truncated"),
}
# fmt: on


def plant(source, bug, number):
    """The text of the bug's file, with the bug behind the switch."""
    before, sound, after = re.split("[{}]", bug.sound) if "{" in bug.sound else ("", bug.sound, "")
    assert source.count(before + sound + after) == 1, f"{bug.file} no longer holds {bug.sound!r} once"
    if bug.file.endswith(".h"):
        # A product has its vector's plain type, which GCC needs on both sides.
        either = f"(planted_bug == {number} ? 1 * ({bug.wrong}) : 1 * ({sound}))"
    elif bug.file.endswith(".py"):
        either = f"(({bug.wrong}) if __import__('os').environ['PLANTED_BUG'] == '{number}' else ({sound}))"
    else:
        source = f'cdef extern from *:\n    bint planted_{number} "(planted_bug == {number})"\n{source}'
        either = f"(({bug.wrong}) if planted_{number} else ({sound}))"
    return source.replace(before + sound + after, before + either + after)


def run(copy, *arguments, **variables):
    env = os.environ | {"PYTHONPATH": str(copy), "PLANTED_BUG": "0"} | variables
    return subprocess.run([sys.executable, *arguments], cwd=copy, env=env, capture_output=True, text=True)


def build(copy, names):
    """A copy of the project with these bugs, which are numbered from 1."""
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".git", ".venv*", "build", "*.so"))
    (copy / "switch.h").write_text(SWITCH)
    for number, name in enumerate(names, 1):
        path = copy / "cmix" / BUGS[name].file
        path.write_text(plant(path.read_text(), BUGS[name], number))
    built = run(copy, "setup.py", "build_ext", "--inplace", CPPFLAGS="-w -include switch.h")
    assert built.returncode == 0, built.stderr[-3000:]


def count_survivors(copy, names):
    # Collecting all the tests takes longer than most of them do, so it is done once.
    tests = [line for line in run(copy, "-m", "pytest", "--collect-only", "-q").stdout.splitlines() if "::" in line]

    def survives(number, name):
        words = BUGS[name].tests.split(" and ")
        own = [test for test in tests if all(word in test for word in words)]
        assert own, f"no test is named by {words}"
        result = run(copy, "-m", "pytest", "-x", "-q", *own, PLANTED_BUG=str(number))
        caught = result.returncode == 1 and "AssertionError" in result.stdout
        print("caught  " if caught else "SURVIVED", name, "" if caught else result.stdout[-500:], flush=True)
        return not caught

    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(survives, itertools.count(1), names))


def main(wanted):
    """With arguments, only the bugs whose names hold one of them."""
    names = [name for name in BUGS if not wanted or any(word in name for word in wanted)]
    with tempfile.TemporaryDirectory() as folder:
        build(Path(folder, "copy"), names)
        return count_survivors(Path(folder, "copy"), names)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
