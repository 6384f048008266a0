"""A constraint as the samplers see it: the public contract, and what an integrator can exploit."""

from libc.math cimport INFINITY, NAN

from cmix.numerics.buffers cimport array_of, copy, doubles, pending_error, plain
from cmix.numerics.simd cimport simd

import numpy as np

from cmix.callbacks import complain
from cmix.errors import ExtensionError


cdef class Selector(ConstraintKernel):
    """`stepwise` says that, in one dimension, the probability is constant between the `breaks`.

    `opaque` says that it may have features, such as a narrow window, which the breaks do not mark.
    """

    def __cinit__(self, *_arguments, **_keywords):
        self.work, self.compiled = Doubles(), True

    cdef double log_likelihood(self, const double* x, Py_ssize_t n, const double* parameters,
                               bint accepted) except? -1 nogil:
        """The log probability that all n points are accepted, or that all are rejected."""
        cdef Py_ssize_t i
        cdef double* p = self.work.reserve(n)
        self.probability(x, n, parameters, p)
        if self.hard:
            return 0 if simd.sum(p, n) == (n if accepted else 0) else -INFINITY
        for i in range(n):
            p[i] = p[i] if accepted else 1 - p[i]
            if p[i] < 1e-300:
                return -INFINITY
        simd.logs(p, n)
        return simd.sum(p, n)

    cdef void breaks(self, const double* parameters, double* out) noexcept nogil:
        """n_breaks places, in any order, at which the probability jumps or turns sharply."""

    cdef double log_normal_mass(self, const double* parameters, double mean, double sd,
                                bint accepted) noexcept nogil:
        """The log probability of accepting, or rejecting, a normal point. NaN without a closed form."""
        return NAN

    def probability_of(self, X, parameters):
        cdef Py_ssize_t n = len(X)
        columns, result = plain(X.T), np.empty(n)
        parameters = plain(parameters)
        cdef double* x = doubles(columns, n * self.dim)
        cdef double* values = doubles(parameters, self.n_parameters)
        cdef double* out = doubles(result, n)
        with nogil:
            self.probability(x, n, values, out)
        return result

    def deciding_rows(self, X):
        """Rows whose chance of all being accepted is that of X, whatever the parameters."""
        return X

    def breaks_of(self, parameters):
        parameters, out = plain(parameters), np.empty(self.n_breaks)
        self.breaks(doubles(parameters, self.n_parameters), doubles(out, self.n_breaks))
        return out

    def log_likelihood_of(self, X, parameters):
        columns, parameters = plain(X.T), plain(parameters)
        return self.log_likelihood(doubles(columns, len(X) * self.dim), len(X),
                                   doubles(parameters, self.n_parameters), True)


cdef int forward(ConstraintKernel kernel, const double* x, Py_ssize_t n, const double* parameters,
                 double* out) except -1 nogil:
    return kernel.probability(x, n, parameters, out)


# Without the GIL there is no `try`. Called through this type, `forward` leaves its exception pending.
ctypedef int (*Unchecked)(ConstraintKernel, const double*, Py_ssize_t, const double*, double*) noexcept nogil


cdef class UserSelector(Selector):
    """A user's constraint, with what it returns checked. `source` is a kernel or a Python function."""

    cdef ConstraintKernel inner
    cdef object function
    cdef str name

    def __init__(self, source, str name):
        self.name, self.compiled = name, isinstance(source, ConstraintKernel)
        self.opaque = True
        if self.compiled:
            self.inner = source
        else:
            self.function = source

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef Py_ssize_t i
        if n == 0:
            return 0
        if self.compiled:
            if (<Unchecked><void*>forward)(self.inner, x, n, parameters, out) == -1:
                self.fail()
        else:
            self.call_python(x, n, parameters, out)
        for i in range(n):
            if not (out[i] == 0 or out[i] == 1 or (0 < out[i] < 1 and not self.hard)):
                self.refuse(x, n, i, out[i])
        return 0

    cdef int call_python(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 with gil:
        X = array_of(x, n * self.dim).reshape(self.dim, n).T
        values = plain(self.function(X, array_of(parameters, self.n_parameters).tolist()))
        copy(out, doubles(values, n), n)
        return 0

    cdef int fail(self) except -1 with gil:
        cause = pending_error()
        complain(self.name, "failed", cause)
        return 0

    cdef int refuse(self, const double* x, Py_ssize_t n, Py_ssize_t i, double value) except -1 with gil:
        point = [x[j * n + i] for j in range(self.dim)]
        cure = ("True or False: use SelectionFunction for probabilities" if self.hard
                else "probabilities between 0 and 1: rescale or clip it")
        raise ExtensionError(f"{self.name} returned {value:g} at {point}, but must return {cure}")
