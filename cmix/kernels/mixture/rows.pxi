"""The rows of a block that have a label each, handed to the label step a run at a time."""

from libc.stdint cimport int32_t, int64_t

from cmix.families._family cimport Family
from cmix.kernels.incomplete.rows cimport BACKGROUND, UNLABELLED, LatentRows
from cmix.numerics.buffers cimport Doubles, doubles, integers, labels_of
from cmix.numerics.simd cimport BOX, FEW_DIMENSIONS, simd

from collections import namedtuple

import numpy as np

#: Each box's T at its centre and then its half-widths; and the variance of rounding, which an observation's T adds
#: to each square.
Boxes = namedtuple("Boxes", ["frames", "excess"])
BOX_ROWS = BOX
#: In more dimensions a box spans most of the data, and rules out too little to pay for itself.
MAX_BOXED_DIMENSION = FEW_DIMENSIONS

cdef struct Run:
    # Statistic s of row start + i is T[s * stride + i].
    Py_ssize_t start, size, stride
    const double* T
    int32_t* labels
    # Its boxes. `frames` is NULL if it has none.
    const double* frames
    const double* excess


cdef class LabelledRows:
    """The latent rows, and then the exact `points` in `order`. Labels go in and out in the points' own order.

    `statistics` is T of them all. Without it each run's is made as it is needed, and memory does not follow the rows.
    """

    cdef Family family
    cdef LatentRows latent
    cdef Py_ssize_t n, n_latent, longest_run
    cdef int32_t* labels
    cdef const double* T
    cdef const double* x
    cdef const int64_t* place
    cdef const double* frames
    cdef const double* excess
    # These keep what the pointers point into.
    cdef object points, order, statistics, boxes, label_array
    cdef Doubles run_x, run_T

    def __init__(self, Family family not None, points, order, statistics=None, boxes=None, LatentRows latent=None):
        self.family, self.latent = family, latent
        self.n_latent = 0 if latent is None else latent.m
        self.n = self.n_latent + len(order)
        self.points, self.x = points, doubles(points, len(order) * family.width())
        self.order = np.asarray(order, dtype=np.int64)
        self.place = integers(self.order, len(order))
        self.label_array = np.full(self.n, UNLABELLED, dtype=np.int32)
        self.labels = labels_of(self.label_array, self.n)
        self.run_x, self.run_T = Doubles(), Doubles()
        if statistics is not None:
            self.statistics, self.T = statistics, doubles(statistics, self.n * family.n_statistics)
            self.longest_run = self.n
        else:
            # Not a power of two, or the rows of T would share cache sets. A family in Python wants few calls.
            self.longest_run = BOX * (7 if family.compiled else 250)
        if boxes is not None:
            self.boxes, self.frames = boxes, doubles(boxes.frames, boxes.frames.size)
            self.excess = doubles(boxes.excess, boxes.excess.size)

    def get_state(self):
        cdef Py_ssize_t n_exact = self.n - self.n_latent, i
        labels = self.label_array.copy()
        cdef int32_t* given = labels_of(labels, self.n) + self.n_latent
        cdef const int32_t* held = self.labels + self.n_latent
        cdef const int64_t* place = self.place
        with nogil:
            for i in range(n_exact):
                given[place[i]] = held[i]
        return {"labels": labels} | ({} if self.latent is None else self.latent.get_state())

    def set_state(self, state, Py_ssize_t n_slots, bint has_background):
        """Returns whether every row has a label."""
        cdef Py_ssize_t n_exact = self.n - self.n_latent, i
        stored = state["labels"]
        least = stored.min(initial=0)
        if not (BACKGROUND if has_background else UNLABELLED) <= least <= stored.max(initial=0) < n_slots:
            raise ValueError("a row belongs to no component")
        labels = stored.astype(np.int32)
        cdef const int32_t* given = labels_of(labels, self.n) + self.n_latent
        cdef int32_t* held = self.labels + self.n_latent
        cdef const int64_t* place = self.place
        self.label_array[:self.n_latent] = labels[:self.n_latent]
        with nogil:
            for i in range(n_exact):
                held[i] = given[place[i]]
        if self.latent is not None:
            self.latent.set_state(state)
        return least >= 0 or UNLABELLED not in stored

    cdef int load(self, Py_ssize_t start, Run* run, bint whole) except -1 nogil:
        """The run that begins at a row. Latent rows are one of their own, because they have no boxes.

        Unless T is wanted `whole`, a run that has boxes may have only its points in it.
        """
        cdef Py_ssize_t d = self.family.dim, S = self.family.n_statistics, first = start - self.n_latent
        run.start, run.labels, run.frames = start, self.labels + start, NULL
        run.size = self.n_latent if first < 0 else min(self.longest_run, self.n - start)
        if first >= 0 and self.frames != NULL:
            run.frames, run.excess = self.frames + first // BOX * (S + d), self.excess
        if self.T != NULL:
            run.T, run.stride = self.T + start, self.n
            return 0
        run.T, run.stride = self.run_T.reserve(run.size * S), run.size
        if whole or run.frames == NULL:
            return self.family.observed_statistics(self.values_of(run), run.size, self.run_T.data)
        return self.family.linear_statistics(self.values_of(run), run.size, self.run_T.data)

    cdef const double* values_of(self, const Run* run) except NULL nogil:
        """A run's true values and its covariates, by column."""
        cdef Py_ssize_t width = self.family.width()
        if run.start < self.n_latent:
            return self.latent.x.data
        if run.start == self.n_latent:
            # Reading the points once in their own order brings them to the cache far sooner than gathering would.
            simd.sum(self.x, (self.n - self.n_latent) * width)
        cdef double* x = self.run_x.reserve(run.size * width)
        simd.gather_points(width, self.x, self.place + run.start - self.n_latent, run.size, x)
        return x
