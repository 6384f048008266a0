"""Users' families and constraints, in NumPy and compiled outside the package."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import QUICK, ROOT, ExponentialGamma, assert_mean_is, import_file
from scipy import special, stats

import cmix
from cmix.densities.masses import TOLERANCE
from cmix.testing import check_constraint, check_family

TIMES = np.array([0.6, 0.7, 0.9, 1.4, 3.8])
BROKEN_KERNEL = """

cdef class FaultyKernel(ExponentialKernel):
    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        out[0], out[1] = log(-theta[0]), 0
        return 0


cdef class RaisingKernel(ExponentialKernel):
    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        with gil:
            raise KeyError("lost")
"""


class Window(cmix.Constraint):
    def contains(self, X):
        return (X[:, 0] >= 0.5) & (X[:, 0] <= 4)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = shutil.copytree(ROOT / "examples" / "extending", tmp_path_factory.mktemp("outside") / "extending")
    with (folder / "compiled_waiting_times.pyx").open("a") as source:
        source.write(BROKEN_KERNEL)
    unoptimised = os.environ | {"CFLAGS": "-O0 -g0"}
    subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=folder, env=unoptimised, check=True
    )
    return import_file(next(folder.glob("*.so")))


def density(x, a, b, w):
    """Two components with rates a and b, the first of weight w, seen through the window."""
    mass = w * (np.exp(-0.5 * a) - np.exp(-4 * a)) + (1 - w) * (np.exp(-0.5 * b) - np.exp(-4 * b))
    return (w * a * np.exp(-a * x) + (1 - w) * b * np.exp(-b * x)) / mass


def exact_predictive(at):
    """On a grid of both rates and the weight."""
    nodes = (np.arange(60) + 0.5) / 60
    grid = np.meshgrid(*[stats.gamma(3, scale=1 / 3).ppf(nodes)] * 2, nodes, sparse=True)
    return (special.softmax(sum(np.log(density(x, *grid)) for x in TIMES)) * density(at, *grid)).sum()


@pytest.mark.xdist_group("compiled")
@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
@pytest.mark.parametrize("form", ["python", "compiled"])
def test_both_forms_give_the_exact_posterior(compiled, form, sampler):
    parts = ExponentialGamma(3, 3), Window()
    if form == "compiled":
        parts = compiled.CompiledExponentialGamma(3, 3), compiled.CompiledWindow(0.5, 4)
    model, options = cmix.Mixture(*parts, cmix.Dirichlet(2)), {"sampler": sampler, "thin": 2, "chains": 1, "rng": 0}
    short, long = (model.fit(TIMES, draws=draws, warmup=50, **options) for draws in (20, 600))

    def at_edge(draws):
        return density(0.5, draws["rate"][..., 0], draws["rate"][..., 1], draws["weight"][..., 0])

    assert_mean_is(at_edge(long.draws), exact_predictive(0.5))
    np.testing.assert_allclose(
        short.logpdf_draws([0.5])[..., 0], np.log(at_edge(short.draws)), atol=4.5 * 2 * TOLERANCE
    )


@pytest.mark.xdist_group("compiled")
def test_the_compiled_forms_conform(compiled):
    check_family(compiled.CompiledExponentialGamma(2, 1))
    check_constraint(compiled.CompiledWindow(0.5, 1))
    check_constraint(Window())


@pytest.mark.xdist_group("compiled")
@pytest.mark.parametrize(
    ("kernel", "message"),
    [("FaultyKernel", "natural returned a NaN"), ("RaisingKernel", "draw_posterior raised KeyError")],
)
def test_a_fault_in_a_compiled_family_is_named(compiled, kernel, message):
    class Faulty(compiled.CompiledExponentialGamma):
        def kernel(self, data):
            return getattr(compiled, kernel)(1, 1)

    with pytest.raises(cmix.ExtensionError, match=f"{kernel}.{message}"):
        cmix.Mixture(Faulty(1, 1)).fit(TIMES, **QUICK)


@pytest.mark.parametrize("truncate", ["mixture", "components"])
def test_every_method_of_the_posterior_works(truncate):
    posterior = cmix.Mixture(ExponentialGamma(3, 3), cmix.Interval(0.5, 4), truncate=truncate).fit(TIMES, **QUICK)
    grid = np.linspace(0.5, 4, 500)
    assert np.trapezoid(posterior.pdf(grid), grid) == pytest.approx(1, abs=0.005)
    assert Window().contains(posterior.sample(50, rng=0)[:, None]).all()
    assert posterior.probability(Window()).min() == pytest.approx(1)
    assert posterior.membership().shape == (5, posterior.relabel().draws["rate"].shape[2])
    assert posterior.extend(2).n_draws == 42
    assert posterior.coclustering().shape == (5, 5)
    assert "n_clusters" in posterior.summary()
    assert posterior.plot().lines


def spoil(result, fault):
    if fault == "raise":
        raise ZeroDivisionError("no luck")
    if isinstance(result, dict):
        return {name: spoil(value, fault) for name, value in result.items()}
    return {"nan": result * np.nan, "shape": result[:-1], "type": None}[fault]


@pytest.mark.parametrize("sampler", ["stick-breaking", "crp"])
@pytest.mark.parametrize("fault", ["raise", "nan", "shape", "type"])
@pytest.mark.parametrize("method", ["statistics", "natural", "draw_posterior", "draw", "log_marginal"])
def test_a_fault_in_a_python_family_is_named(method, fault, sampler):
    def faulty(self, *arguments):
        return spoil(getattr(ExponentialGamma, method)(self, *arguments), fault)

    family = type("Faulty", (ExponentialGamma,), {method: faulty})(3, 3)
    with pytest.raises(cmix.ExtensionError, match=rf"Faulty\.{method} "):
        cmix.Mixture(family, Window()).fit(TIMES, sampler=sampler, **QUICK | {"warmup": 400})


@pytest.mark.parametrize("fault", ["raise", "nan", "shape", "type"])
def test_a_fault_in_mid_chain_of_a_constraint_is_named(fault):
    def inside(X):
        return X[:, 0] > 0 if (X > 0).all() else spoil(X[:, 0], fault)

    with pytest.raises(cmix.ExtensionError, match="function inside "):
        cmix.Mixture(cmix.NormalInverseGamma(), cmix.Indicator(inside)).fit(TIMES, **QUICK)
