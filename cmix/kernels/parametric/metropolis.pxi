"""Metropolis-Hastings on a few unconstrained coordinates.

Each step is an independent draw from a mixture fitted in warm-up, which follows a curved ridge and
crosses between modes, and then a random walk in the shape of one part of that mixture.
"""

from libc.math cimport INFINITY, exp, log, log1p, sqrt
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t

from cmix.kernels.common cimport BEGIN, SHARDS, Chain
from cmix.numerics.buffers cimport Doubles, copy, dot, doubles
from cmix.numerics.special cimport log_add
from cmix.numerics.streams cimport categorical, gamma, normal, random_index, uniform
from cmix.numerics.triangles cimport invert_lower, log_diagonal, row_start, whitened_square

import numpy as np

cdef double STUDENT_DF = 6


cdef class MetropolisChain(Chain):
    """A subclass gives `log_density`, which also sets `log_prior`, and `draw_prior` if it `tempers`."""

    cdef readonly Py_ssize_t n_free
    cdef public Py_ssize_t steps
    cdef readonly bint tempers
    cdef double current, log_prior, step_size
    cdef Doubles u, trial, history, work
    cdef Py_ssize_t n_history
    # The proposal: a mixture of Student t's, each with a packed Cholesky factor and its inverse.
    cdef Py_ssize_t n_parts
    cdef Doubles part_weight, part_center, part_factor, part_inverse, part_constant

    def __init__(self, key, warmup, thin, row_size, Py_ssize_t n_free):
        Chain.__init__(self, key, warmup, thin, row_size)
        self.n_free, self.steps, self.step_size = n_free, 1, 1
        self.u, self.trial, self.work = [Doubles(np.zeros(n_free)) for _ in range(3)]
        self.history, self.part_weight, self.part_center = Doubles(), Doubles(), Doubles()
        self.part_factor, self.part_inverse, self.part_constant = Doubles(), Doubles(), Doubles()

    cdef double log_density(self, const double* u) except? -1 nogil:
        return 0

    cdef int draw_prior(self, double* u, bitgen_t* rng) except -1 nogil:
        return 0

    cdef double correction(self, bitgen_t* rng) except? -1 nogil:
        """What `log_density` leaves out of the log ratio of the trial to the current point."""
        return 0

    cdef int accept(self) except -1 nogil:
        """The point last given to `log_density` has become the current one."""
        return 0

    cdef int other_moves(self, bitgen_t* rng) except -1 nogil:
        return 0

    cdef double log_proposal(self, const double* u) noexcept nogil:
        cdef Py_ssize_t d = self.n_free, part
        cdef double total = -INFINITY, square
        for part in range(self.n_parts):
            square = whitened_square(self.part_inverse.data + part * row_start(d), u,
                                     self.part_center.data + part * d, d)
            total = log_add(total, self.part_constant.data[part] - 0.5 * (STUDENT_DF + d) * log1p(square / STUDENT_DF))
        return total

    cdef void perturb(self, const double* center, Py_ssize_t part, double size, bitgen_t* rng) noexcept nogil:
        cdef const double* factor = self.part_factor.data + part * row_start(self.n_free)
        cdef Py_ssize_t j
        for j in range(self.n_free):
            self.work.data[j] = size * normal(rng)
            self.trial.data[j] = center[j] + dot(factor + row_start(j), self.work.data, j + 1)

    cdef int try_trial(self, double log_hastings, bitgen_t* rng) except -1 nogil:
        cdef double proposed = self.log_density(self.trial.data)
        cdef double margin = proposed - self.current + log_hastings - log(uniform(rng))
        if not (-INFINITY < proposed < INFINITY and margin + self.correction(rng) > 0):
            return False
        copy(self.u.data, self.trial.data, self.n_free)
        self.current = proposed
        self.accept()
        return True

    cdef int sweep(self) except -1 nogil:
        cdef bitgen_t* rng = self.open(BEGIN)
        cdef Py_ssize_t d = self.n_free, part, _step
        cdef bint moved
        for _step in range(self.steps):
            self.other_moves(rng)
            if self.n_parts == 0:
                continue
            part = categorical(rng, self.part_weight.data, self.n_parts, 1)
            self.perturb(self.part_center.data + part * d, part,
                         sqrt(0.5 * STUDENT_DF / gamma(rng, 0.5 * STUDENT_DF)), rng)
            self.try_trial(self.log_proposal(self.u.data) - self.log_proposal(self.trial.data), rng)
            part = categorical(rng, self.part_weight.data, self.n_parts, 1)
            self.perturb(self.u.data, part, self.step_size * exp(0.6 * normal(rng)) / sqrt(d), rng)
            moved = self.try_trial(0, rng)
            if self.n_sweeps < self.warmup:
                self.step_size = min(self.step_size * exp(0.05 * (moved - 0.3)), 10)
        if self.n_sweeps < self.warmup:
            copy(self.history.reserve((self.n_history + 1) * d) + self.n_history * d, self.u.data, d)
            self.n_history += 1
        return 0

    def take_history(self):
        """The points visited in warm-up since the last call."""
        count, self.n_history = self.n_history, 0
        return self.history.array(count * self.n_free).reshape(count, self.n_free)

    def get_proposal(self):
        d, k = self.n_free, self.n_parts
        return (self.part_weight.array(k), self.part_center.array(k * d).reshape(k, d),
                self.part_factor.array(k * row_start(d)).reshape(k, row_start(d)))

    def set_proposal(self, weight, center, factor):
        cdef Py_ssize_t k = len(weight), packed = row_start(self.n_free), part
        self.part_weight.assign(weight, k)
        self.part_center.assign(center, k * self.n_free)
        self.part_factor.assign(factor, k * packed)
        self.part_inverse.reserve(k * packed)
        self.part_constant.reserve(k)
        for part in range(k):
            invert_lower(self.part_factor.data + part * packed, self.n_free, self.part_inverse.data + part * packed)
            self.part_constant.data[part] = (log(self.part_weight.data[part])
                                             - log_diagonal(self.part_factor.data + part * packed, self.n_free))
        self.n_parts = k

    def move_to(self, u):
        self.u.assign(u, self.n_free)
        self.current = self.log_density(self.u.data)
        self.accept()

    def get_state(self):
        weight, center, factor = self.get_proposal()
        return {
            "u": self.u.array(self.n_free), "history": self.history.array(self.n_history * self.n_free),
            "tuning": np.array([self.current, self.step_size]), "n_sweeps": np.array([self.n_sweeps]),
            "counts": np.array([self.steps, self.n_history]),
            "part_weight": weight, "part_center": center, "part_factor": factor,
        }

    def set_state(self, state):
        steps, n_history = state["counts"]
        if not (1 <= steps <= 1000 and 0 <= n_history < 2 ** 40):
            raise ValueError("the tuning is out of range")
        self.history.assign(state["history"], n_history * self.n_free)
        self.u.assign(state["u"], self.n_free)
        self.set_proposal(state["part_weight"], state["part_center"], state["part_factor"])
        self.steps, self.n_history, self.n_sweeps = steps, n_history, state["n_sweeps"][0]
        self.current, self.step_size = state["tuning"]

    def population(self, Py_ssize_t size, uint64_t stage, points=None):
        """Rows of (u, log prior, log likelihood) at these points, or at draws from the prior."""
        cdef Py_ssize_t d = self.n_free, _row
        cdef bitgen_t* rng = self.open(SHARDS + stage)
        cdef bint from_prior = points is None
        rows = np.zeros((size, d + 2))
        rows[:, :d] = 0 if from_prior else points
        cdef double* row = doubles(rows, rows.size)
        with nogil:
            for _row in range(size):
                if from_prior:
                    self.draw_prior(row, rng)
                score(self, row)
                row += d + 2
        return rows

    def evolve(self, rows, double power, uint64_t stage):
        """A differential-evolution move (ter Braak 2006) for each row, with the likelihood to a power."""
        cdef Py_ssize_t d = self.n_free, size = len(rows), width = d + 2, move, j
        cdef bitgen_t* rng = self.open(SHARDS + stage)
        cdef double* first = doubles(rows, size * width)
        cdef double* trial = self.trial.reserve(width)
        cdef double* row
        cdef double* a
        cdef double* b
        cdef double stretch
        with nogil:
            for move in range(size):
                row = first + move * width
                a, b = first + random_index(rng, size) * width, first + random_index(rng, size) * width
                stretch = 1.2 / sqrt(d) * exp(normal(rng) - 0.5)
                for j in range(d):
                    trial[j] = row[j] + stretch * (a[j] - b[j]) * (1 + 0.001 * normal(rng))
                score(self, trial)
                if log(uniform(rng)) < trial[d] - row[d] + power * (trial[d + 1] - row[d + 1]):
                    copy(row, trial, width)


cdef int score(MetropolisChain chain, double* row) except -1 nogil:
    cdef double total = chain.log_density(row)
    cdef bint possible = -INFINITY < total < INFINITY
    row[chain.n_free] = chain.log_prior if possible else 0
    row[chain.n_free + 1] = total - chain.log_prior if possible else -INFINITY
    return 0
