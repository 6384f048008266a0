"""Plant each bug in a copy of the package, rebuild, and require that the named tests fail.

Run by `make planted-bugs`. A test of a sampler is worth keeping only if it can fail.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COUNTS = "self.counts.data[k] = self.n_observed.data[k] + self.rejected.data[k * self.S]"
# Each bug: the file, the sound text, what replaces it, and the tests that must notice.
# fmt: off
BUGS = {
    "rejections left out of a truncated mixture's weights": (
        "kernels/mixture/chain.pxi", "self.components.counts.data, n_slots, self.components.weight.data",
        "self.components.n_observed.data, n_slots, self.components.weight.data",
        "test_each_family and poisson-mixture"),
    "rejections counted in truncated components' weights": (
        "kernels/mixture/components.pxi", COUNTS, COUNTS.replace("n_observed.data[k]", "observed.data[k * self.S]"),
        "test_each_family and poisson-components-stick"),
    "a new cluster weighted without its prior predictive": (
        "kernels/mixture/restaurant.pxi", "scores[self.n_tables] *= opening", "scores[self.n_tables] = opening",
        "test_each_family and crp"),
    "a split that forgets the choice of partner": (
        "kernels/mixture/split_merge.pxi", "margin + log(self.closeness.data[b] / total) > 0", "margin > 0",
        "test_the_number_of_clusters"),
    "labels reflected from the start of their arc": (
        "numerics/simd_labels.h", "start[h] + arc[h] * u", "start[h] + 0.1f * arc[h]", "test_screening"),
    "a box's slope that takes each square once": (
        "numerics/simd_boxes.h", "diagonal * (2 * center[j])", "diagonal * center[j]", "test_the_label_step_keeps"),
    "floats trusted with a spike": (
        "numerics/simd.h", "MAX_SWING 500", "MAX_SWING 1e30", "test_the_label_step_keeps"),
    "half of the proposals' variates a little too wide": (
        "numerics/simd_random.h", "*first = root * turn", "*first = 1.04f * root * turn", "test_rejections_follow"),
    "totals that forget the rounding": (
        "numerics/simd_totals.h", " + excess[j]", "", "test_totals_are_those"),
    "a prior that hears the lanes beyond the last component": (
        "numerics/simd_precisions.h", "lane < (double)(K - k)", "lane <= (double)(K - k)",
        "test_each_family and learned and niw"),
    "a batch's posterior that forgets the distance between the means": (
        "numerics/simd_wishart.h", " + AT(out, i) * shift", "", "test_a_batch_of_gaussians"),
    "a gamma's correction that is settled too readily": (
        "numerics/streams.pyx", "if 0.75 * center * square", "if 0 * center * square", "a_skewed_gamma"),
    "over-relaxation with too little noise": (
        "numerics/streams.pxd", "0.28 * fresh", "0.1 * fresh", "test_over_relaxation_keeps"),
    "rows of inactive components are moved anyway": (
        "numerics/simd_labels.h", "(arc[h] > 0) | (present[h] < 0)", "arc[h] >= 0", "test_a_coarse_level"),
    "weights from before a split are over-relaxed": (
        "kernels/mixture/split_merge.pxi", "self.components.weight.data[slot] = 0", "0", "test_weights_stay_exact"),
    "a prior that learns from the active components alone": (
        "kernels/mixture/components.pxi", "update_hyper(theta, n_occupied, rng)", "update_hyper(theta, n_listed, rng)",
        "test_a_learned_prior_hears"),
    "label swaps that ignore the order of the sticks": (
        "kernels/mixture/weights.pxi", "if log(uniform(rng)) < proposed - current:", "if True:",
        "test_truncated_sticks_follow"),
    "a concentration that counts one cluster too many": (
        "kernels/mixture/weights.pxi", "+ self.n_occupied - 1, log_part", "+ self.n_occupied, log_part",
        "test_each_prior_on_the_weights"),
    "a learned scale that ignores its prior's df": (
        "families/_gaussian.pxi", "bartlett(self.wishart_df + self", "bartlett(self",
        "test_each_family and learned and niw"),
    "an exchange move whose fresh sample counts for too little": (
        "kernels/mixture/exchange.pxi", " - self.totals.data[s])", " - n * self.totals.data[s] / (n + 1))",
        "test_tiny_posteriors and components"),
    "a selection that ignores its rejections": (
        "kernels/selection_moves.pxi", "if total > -INFINITY:", "if False:", "test_an_unknown_selection"),
    "a normaliser that is a tenth too weak": (
        "kernels/parametric/selected.pxi", "else -self.n) * log_mass", "else -0.9 * self.n) * log_mass",
        "test_every_method_against_a_grid and exact"),
    "independent proposals without their Hastings ratio": (
        "kernels/parametric/metropolis.pxi", "self.current + log_hastings", "self.current",
        "test_simulation_based_calibration"),
    "a background density with the wrong normaliser": (
        "kernels/parametric/outlier_chain.pxi", "outlier[i] -= 0.5 * ratio[i]", "outlier[i] -= ratio[i]",
        "test_outliers and grid"),
    "agreement that overlooks the worst row": (
        "posterior/stopping.py", "excess.max() / (LIMITS[0] - 1)", "0", "test_chains_agree"),
    "a background whose odds ignore the rejections": (
        "kernels/mixture/background.pxi", " * (1 + n_rejected / max(others, 1))", "",
        "test_geweke and test_a_background and mixture"),
    "an unknown size that opens clusters too readily": (
        "kernels/mixture/unknown_size.pxi", "return self.concentration * exp(self.log_sum", "return exp(self.log_sum",
        "test_an_unknown_size and split"),
    "a diagonal prior that hears one component": (
        "families/_diagonal.pxi", "scale_shape + k * self.hyper.data[ALL_SHAPE]", "scale_shape + k",
        "test_family_geweke and diagonal"),
    "shares of the latent mixture": (
        "clusters/partition.py", " + density.masses[0]", "", "test_shares_are_of_the_observations"),
    "screening that forgets what it has left out": (
        "kernels/mixture/density.h", " - box->lost", "", "test_very_many_small_terms"),
    "buffers that are never freed": (
        "numerics/buffers.pyx", "free(self.data)\n\n    cdef double*", "pass\n\n    cdef double*", "test_300_fits"),
    "a swap that forgets the fresh point's density": (
        "kernels/incomplete/latent.pxi", "log(uniform(rng)) < gain[p] - present[p]", "gain[p] > -INFINITY",
        "joint_law and beside"),
    "a slice that is level with its row": (
        "kernels/incomplete/latent.pxi", "self.level.data[p] + log(uniform(rng))",
        "self.level.data[p] + 0.3 * log(uniform(rng))", "joint_law and censored"),
    "a redrawn row that ignores its component's weight": (
        "kernels/incomplete/latent.pxi", "log(weight[c]),", "0 * log(weight[c]),", "joint_law and missing"),
    "a turn whose second error is too small": (
        "kernels/incomplete/latent.pxi", "across = sin(angle)", "across = 0.4 * sin(angle)",
        "joint_law and noisy and true"),
    "a selection of the measurement where it was of the truth": (
        "kernels/incomplete/latent.pxi", "self.trial_y.data if self.on_measured else", "self.trial_y.data if True else",
        "joint_law and noisy and true"),
    "rows of inactive components are redrawn anyway": (
        "kernels/incomplete/latent.pxi", "weight[self.labels[i]] > 0", "weight[self.labels[i]] >= 0",
        "joint_law and slight and rows"),
    "an unknown selection that is shown the true values of measured rows": (
        "kernels/incomplete/latent.pxi", "(self.y.data if self.on_measured else", "(self.y.data if False else",
        "joint_law and unknown and measurements"),
    "copies shared without their bin's probability": (
        "kernels/incomplete/counted.pxi", "bias[c] + self.scores.data[c * size + i]",
        "bias[c] + 0.3 * self.scores.data[c * size + i]", "joint_law and binned"),
    "inactive components that lose their copies and rejections": (
        "kernels/incomplete/counted.pxi", "weight[<Py_ssize_t>entries[i].slot] == 0", "False",
        "joint_law and slight and copies"),
    "nodes that crowd the middle of their bin": (
        "kernels/incomplete/counted.pxi", "queue(self, x[i], weight[i])",
        "queue(self, 0.8 * x[i] + 0.1 * (lower + upper), weight[i])", "joint_law and nodes"),
    "rejections tested without their errors": (
        "kernels/incomplete/windows.pxi", "noise[at * d + m]", "0", "joint_law and noisy and measured"),
    "a window with no upper end": (
        "kernels/incomplete/windows.pxi", "self.upper.data[g * d + j]", "INFINITY", "joint_law and windows"),
    "an exposure for three times the acceptances": (
        "kernels/incomplete/windows.pxi", "gamma(rng, self.needed.data[g]", "gamma(rng, 3 * self.needed.data[g]",
        "joint_law and closed"),
    "a selection blamed for what the window refused": (
        "kernels/incomplete/windows.pxi", "inside and self.keeps", "self.keeps", "joint_law and unknown and windows"),
    "a walk that counts too few acceptances": (
        "kernels/mixture/incomplete.pxi", "gain -= needed[g]", "gain -= 0.5 * needed[g]",
        "joint_law and walk"),
    "a regression on the measurement that leaves out the error drawn": (
        "numerics/simd_measured.h", "m.tile[j] - truth[j] - noise[j]", "m.tile[j] - truth[j]",
        "in_each_instruction_set"),
}
# fmt: on


def main(wanted):
    survivors = []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".git", ".venv*")))
        options = {"cwd": copy, "capture_output": True, "env": os.environ | {"PYTHONPATH": str(copy)}}
        # In order of files, so that undoing one bug and planting the next mostly rebuild the same module.
        for name, (file, sound, planted, tests) in sorted(BUGS.items(), key=lambda bug: bug[1][0]):
            if wanted and not any(word in name for word in wanted):
                continue
            path = copy / "cmix" / file
            source = path.read_text()
            assert source.count(sound) == 1, f"{file} no longer holds {sound!r} once"
            path.write_text(source.replace(sound, planted))
            subprocess.run([sys.executable, "setup.py", "build_ext", "--inplace"], check=True, **options)
            result = subprocess.run([sys.executable, "-m", "pytest", "-x", "-q", "-k", tests], text=True, **options)
            path.write_text(source)
            caught = result.returncode == 1 and "AssertionError" in result.stdout
            survivors += [name] * (not caught)
            print("caught  " if caught else "SURVIVED", name, "" if caught else result.stdout[-500:], flush=True)
    return len(survivors)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
