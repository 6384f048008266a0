"""Choose the vector routines for this processor. The environment variable CMIX_SIMD overrides."""

import os

import numpy as np

from cmix.numerics.buffers cimport doubles, plain


cdef extern from "simd.h":
    const Routines* cmix_find_routines(const char* name)

AVAILABLE = tuple(name for name in ("avx512", "avx2", "portable") if cmix_find_routines(name.encode()))


def select(str name):
    """Use the named instruction set from now on."""
    global simd
    if name not in AVAILABLE:
        raise ValueError(f"this processor has no instruction set {name!r}: set CMIX_SIMD to one of {AVAILABLE}")
    simd = cmix_find_routines(name.encode())[0]


def sigmoid(x, bint logistic):
    """The probit or logistic curve at each value, and the sum of its logarithms."""
    x = plain(x)
    out = np.empty_like(x)
    simd.sigmoids(logistic, doubles(x, x.size), x.size, 0, 1, doubles(out, x.size))
    return out, simd.log_sigmoid_sum(logistic, doubles(x, x.size), x.size, 0, 1)


def log_normal_betweens(lower, upper):
    """log P(lower < Z < upper), for each pair of ends."""
    lower, upper, out = plain(lower), plain(upper), np.empty(len(lower))
    simd.log_normal_betweens(doubles(lower, out.size), doubles(upper, out.size), out.size, 0, 1, doubles(out, out.size))
    return out


def log_sums(first, table, bias):
    """In each column, the log of exp(first) plus the sum over rows of exp(bias + table)."""
    first, table, bias, out = plain(first), plain(table), plain(bias), np.empty(len(first))
    simd.log_sums(doubles(first, out.size), doubles(table, bias.size * out.size), doubles(bias, bias.size), bias.size,
                  out.size, doubles(out, out.size))
    return out


SELECTED = os.environ.get("CMIX_SIMD") or AVAILABLE[0]
select(SELECTED)
