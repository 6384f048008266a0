"""Users' families behind the samplers' interface. Whatever they return is checked here."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates, Family
from cmix.families.kernel cimport FamilyKernel
from cmix.numerics.buffers cimport array_of, copy, doubles, pending_error, plain
from cmix.numerics.streams cimport random_bits

from collections.abc import Mapping

import numpy as np

from cmix.callbacks import call, checked_array, complain
from cmix.errors import ExtensionError


cdef int store(values, double* out) except -1:
    values = plain(values)
    copy(out, doubles(values, values.size), values.size)
    return 0


cdef object generator(bitgen_t* rng):
    return np.random.Generator(np.random.SFC64(random_bits(rng)))


cdef class PythonFamily(Family):
    """Calls the NumPy methods of a `ComponentFamily`, once for each block."""

    cdef object family
    cdef bint has_base

    def __init__(self, family, example, bint conjugate, bint has_base):
        self.family, self.has_base, self.compiled = family, has_base, False
        T = checked_array(self.name("statistics"), self.ask("statistics", np.tile(example, (3, 1))), (3, None))
        named = self.ask("draw_posterior", np.zeros((3, T.shape[1])), np.random.default_rng(0))
        if not isinstance(named, Mapping) or not named or not all([isinstance(key, str) for key in named]):
            raise ExtensionError(f"{self.name('draw_posterior')} must return a dict from names to arrays")
        shapes = {key: np.shape(value)[1:] for key, value in named.items()}
        FamilyKernel.__init__(self, len(example), T.shape[1], shapes, conjugate)

    def coordinates(self):
        return Coordinates() if self.family._is_known else None

    cdef str name(self, str method):
        return f"{type(self.family).__name__}.{method}"

    def ask(self, str method, *arguments):
        return call(self.name(method), getattr(self.family, method), *arguments)

    cdef object rows(self, const double* data, Py_ssize_t k, Py_ssize_t width):
        return array_of(data, k * width).reshape(k, width)

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        if n:
            with gil:
                self.python_statistics(x, n, out)
        return 0

    cdef int python_statistics(self, const double* x, Py_ssize_t n, double* out) except -1:
        T = self.ask("statistics", self.rows(x, self.dim, n).T)
        T = checked_array(self.name("statistics"), T, (n, self.n_statistics))
        if not (T[:, 0] == 1).all():
            raise ExtensionError(f"the first column that {self.name('statistics')} returns must be all ones")
        return store(T.T, out)

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        if not (self.has_base and n):
            return FamilyKernel.log_base(self, x, n, out)
        with gil:
            return store(checked_array(self.name("log_base"), self.ask("log_base", self.rows(x, self.dim, n).T),
                                       (n,), logarithm=True), out)

    cdef int natural_many(self, const double* theta, Py_ssize_t k, double* out) except -1 nogil:
        if k:
            with gil:
                store(checked_array(self.name("natural"),
                                    self.ask("natural", self.unpack(self.rows(theta, k, self.n_parameters))),
                                    (k, self.n_statistics)), out)
        return 0

    cdef int update_many(self, const double* totals, Py_ssize_t k, double* theta,
                         bitgen_t* rng) except -1 nogil:
        if k:
            with gil:
                self.python_update(totals, k, theta, rng)
        return 0

    cdef int python_update(self, const double* totals, Py_ssize_t k, double* theta, bitgen_t* rng) except -1:
        name = self.name("draw_posterior")
        named = self.ask("draw_posterior", self.rows(totals, k, self.n_statistics), generator(rng))
        if not isinstance(named, Mapping) or named.keys() != self.shapes.keys():
            raise ExtensionError(f"{name} must always return a dict with the keys {list(self.shapes)}")
        parts = [checked_array(name, named[key], (k, *shape)).reshape(k, -1) for key, shape in self.shapes.items()]
        return store(np.concatenate(parts, axis=1), theta)

    cdef int draw_many(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                       double* out, bitgen_t* rng) except -1 nogil:
        if n:
            with gil:
                self.python_draw(theta, counts, k, n, out, rng)
        return 0

    cdef int python_draw(self, const double* theta, const int64_t* counts, Py_ssize_t k, Py_ssize_t n,
                         double* out, bitgen_t* rng) except -1:
        repeats = array_of(<const double*>counts, k).view(np.int64)
        named = self.unpack(self.rows(theta, k, self.n_parameters).repeat(repeats, axis=0))
        X = checked_array(self.name("draw"), self.ask("draw", named, generator(rng)), (n, self.dim))
        return store(X.T, out)

    cdef int log_marginal_many(self, const double* totals, Py_ssize_t k, double* out) except -1 nogil:
        if k:
            with gil:
                store(checked_array(self.name("log_marginal"),
                                    self.ask("log_marginal", self.rows(totals, k, self.n_statistics)), (k,)), out)
        return 0


cdef enum Method:
    STATISTICS, NATURAL, DRAW_POSTERIOR, DRAW, LOG_MARGINAL, LOG_BASE

METHOD_NAMES = ("statistics", "natural", "draw_posterior", "draw", "log_marginal", "log_base")


cdef int forward(FamilyKernel kernel, Method method, const double* given, Py_ssize_t n, Py_ssize_t stride,
                 double* out, bitgen_t* rng) except -1 nogil:
    if method == STATISTICS:
        return kernel.statistics(given, n, out)
    if method == NATURAL:
        return kernel.natural(given, out)
    if method == DRAW_POSTERIOR:
        return kernel.draw_posterior(given, out, rng)
    if method == DRAW:
        return kernel.draw(given, n, stride, out, rng)
    if method == LOG_MARGINAL:
        return kernel.log_marginal(given, out)
    return kernel.log_base(given, n, out)


# Without the GIL there is no `try`. Called through this type, `forward` leaves its exception pending.
ctypedef int (*Unchecked)(FamilyKernel, Method, const double*, Py_ssize_t, Py_ssize_t, double*,
                          bitgen_t*) noexcept nogil


cdef class CheckedFamily(Family):
    """Forwards to a user's `FamilyKernel`, and names the method that raises or gives a NaN."""

    cdef FamilyKernel inner

    def __init__(self, FamilyKernel inner not None):
        if min(inner.dim, inner.n_statistics, inner.n_parameters) < 1:
            raise ExtensionError(
                f"{type(inner).__name__}.__init__ must call FamilyKernel.__init__(dim, n_statistics, shapes) "
                "with at least one coordinate, one statistic and one parameter")
        self.inner = inner
        FamilyKernel.__init__(self, inner.dim, inner.n_statistics, inner.shapes, inner.conjugate)

    cdef int fail(self, Method method, const char* problem) except -1 with gil:
        cause = pending_error()
        complain(f"{type(self.inner).__name__}.{METHOD_NAMES[<int>method]}", problem.decode(), cause)
        return 0

    cdef int run(self, Method method, const double* given, Py_ssize_t n, Py_ssize_t rows, Py_ssize_t stride,
                 double* out, bitgen_t* rng) except -1 nogil:
        """Call a method whose result is `rows` runs of n values, `stride` apart."""
        cdef Py_ssize_t row, i
        cdef bint sound = True
        if (<Unchecked><void*>forward)(self.inner, method, given, n, stride, out, rng) == -1:
            self.fail(method, "failed")
        for row in range(rows):
            for i in range(n):
                sound &= -INFINITY < out[row * stride + i] < INFINITY or (method == LOG_BASE and out[i] < 0)
        return 0 if sound else self.fail(method, "returned a NaN or an infinity: it must return finite numbers")

    cdef int statistics(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        self.run(STATISTICS, x, n, self.n_statistics, n, out, NULL)
        if n and not (out[0] == 1 and out[n - 1] == 1):
            self.fail(STATISTICS, "must make the first statistic 1 for every point")
        return 0

    cdef int natural(self, const double* theta, double* out) except -1 nogil:
        return self.run(NATURAL, theta, self.n_statistics, 1, 0, out, NULL)

    cdef int draw_posterior(self, const double* totals, double* theta, bitgen_t* rng) except -1 nogil:
        return self.run(DRAW_POSTERIOR, totals, self.n_parameters, 1, 0, theta, rng)

    cdef int draw(self, const double* theta, Py_ssize_t n, Py_ssize_t stride, double* out,
                  bitgen_t* rng) except -1 nogil:
        return self.run(DRAW, theta, n, self.dim, stride, out, rng)

    cdef int log_marginal(self, const double* totals, double* out) except -1 nogil:
        return self.run(LOG_MARGINAL, totals, 1, 1, 0, out, NULL)

    cdef int log_base(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        return self.run(LOG_BASE, x, n, 1, 0, out, NULL)
