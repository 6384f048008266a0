"""Rows whose true values are part of a chain's state, and the moves that impute them.

A row has a true value x and a measured one y, which differ by its error. Its target is
w_c f_c(x) e(y - x) S(x or y), where x and y lie in their cells. Five moves keep that:

REDRAW  a Gaussian's label with x integrated out, and then x; the cells and the selection accept or refuse it.
SWAP    the open cells and the label, for those of a fresh point from the mixture. It serves any family, and where
        there is no REDRAW it takes the noisy cells too.
SHIFT   x and y together through the open cells, by slice sampling in a random box (Neal 2003).
REFILL  in the place of SHIFT, an exact draw given the label, for an interval in one dimension on which S is 1.
TURN    the error, with y held, by elliptical slice sampling (Murray, Adams and MacKay 2010).

The first two cross between components. The others never refuse, however little of a component a cell holds.
They alone serve a row that carries rejections of its own, and one of the background, whose f is flat.

An arc over the end of a turn has its upper end beyond it, as from 22 to 30 o'clock. Its values stay within the turn,
and are unrolled only to be compared with its ends.
"""

from libc.math cimport INFINITY, M_PI, cos, exp, floor, log, sin
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, Integers, add, copy, dot, doubles, integers, total_of
from cmix.numerics.streams cimport multinomial, normal, random_index, uniform
from cmix.numerics.triangles cimport row_start

import numpy as np


cdef enum:
    REDRAWS = 1
    SWAPS = 2
    SHIFTS = 4
    TURNS = 8
    REFILLS = 16
    # A slice that has shrunk this often leaves its row where it is.
    MOST_SHRINKS = 60

REDRAW, SWAP, SHIFT, REFILL, TURN = REDRAWS, SWAPS, SHIFTS, REFILLS, TURNS


cdef class LatentRows:
    """`statistics` is T of the latent rows, those that REDRAW first, and then of the `fixed` points."""

    def __init__(self, Family family not None, Selector selector, copies, fixed):
        self.family, self.proposer, self.selector = family, family.proposer(), selector
        self.m, self.d = copies.x.shape
        self.distribution, self.covariates = family.distribution_function(), Doubles(copies.covariates)
        self.on_measured = copies.on_measured
        self.swaps_noisy = copies.noisy.any() and family.gaussian() is None
        self.n = self.m + len(fixed)
        self.statistics = np.zeros((family.n_statistics, self.n))
        self.statistics[:, self.m:] = family.statistics_of(fixed, observed=True)
        self.T = doubles(self.statistics, self.statistics.size)
        self.x = Doubles(np.vstack([copies.x.T, copies.covariates.T]))
        self.y, self.fixed = Doubles(copies.y.T), Doubles(fixed.T)
        self.x_lower, self.x_upper = [Doubles(end.T) for end in copies.true_ends]
        self.y_lower, self.y_upper = [Doubles(end.T) for end in copies.measured_ends]
        self.period, self.turn_end = Doubles(copies.period.T), Doubles(copies.turn_end)
        self.noisy, self.root, self.rounded = Doubles(copies.noisy.T), Doubles(copies.root), Doubles(copies.rounded)
        self.excess, self.unit, self.whole = Doubles(copies.excess), Doubles(copies.unit), Doubles(copies.whole)
        self.moves, self.listed, self.counts, self.rows, self.slots, self.entries = [Integers() for _ in range(6)]
        memcpy(self.moves.reserve(self.m), integers(copies.moves, self.m), self.m * sizeof(int64_t))
        self.eta, self.packed, self.trial_x, self.trial_y, self.trial_T, self.value = [Doubles() for _ in range(6)]
        self.chance, self.level, self.fresh, self.box_low, self.box_high, self.dither = [Doubles() for _ in range(6)]
        self.angle_low, self.angle_high, self.other_error, self.whitened = [Doubles() for _ in range(4)]
        self.fresh_slot = Integers()
        if r := np.count_nonzero(copies.moves & REDRAWS):
            parts = (copies.known, copies.rounded, copies.error, copies.root)
            self.measured = MeasuredRows(family.gaussian(), *[part[:r] for part in parts])
        self.write_statistics()

    def get_state(self):
        return {"true": self.x.array(self.m * self.d), "measured": self.y.array(self.m * self.d)}

    def set_state(self, state):
        cdef Py_ssize_t at
        self.x.assign(state["true"], self.m * self.d)
        self.y.assign(state["measured"], self.m * self.d)
        for at in range(self.m * self.d):
            if not (fits(self, at, self.x.data[at], self.y.data[at]) and abs(self.x.data[at]) < INFINITY):
                raise ValueError("an imputed value is not in its cell")
        self.write_statistics()

    cdef int move(self, const double* theta, const double* weight, Py_ssize_t k, const double* parameters,
                  int32_t* labels, const double* n_carried, bitgen_t* rng) except -1 nogil:
        """A row changes its label only among the components that have a `weight`.

        `n_carried` counts the rejections that travel with each row, or is NULL.
        """
        if self.m == 0:
            return 0
        self.parameters, self.labels, self.n_carried = parameters, labels, n_carried
        load_components(self, theta, weight, k)
        if self.measured is not None:
            redraw(self, theta, weight, k, rng)
        swap(self, theta, weight, k, rng)
        slice_rows(self, SHIFTS, rng)
        refill(self, theta, rng)
        slice_rows(self, TURNS, rng)
        return self.write_statistics()

    cdef int write_statistics(self) except -1 nogil:
        cdef Py_ssize_t S = self.family.n_statistics, s
        cdef double* T = self.T if self.m == self.n else self.trial_T.reserve(S * self.m)
        if self.m:
            self.family.statistics(self.x.data, self.m, T)
        for s in range(S):
            if T != self.T:
                copy(self.T + s * self.n, T + s * self.m, self.m)
            if self.excess.data[s] != 0:
                add(self.T + s * self.n, self.rounded.data, self.excess.data[s], self.m)
        return 0

    cdef int write_selected(self, Doubles out) except -1 nogil:
        """The values that the selection accepted, of all n rows, by column."""
        cdef Py_ssize_t j, rest = self.n - self.m
        out.reserve(self.n * self.d)
        for j in range(self.d):
            copy(out.data + j * self.n, (self.y.data if self.on_measured else self.x.data) + j * self.m, self.m)
            copy(out.data + j * self.n + self.m, self.fixed.data + j * rest, rest)
        return 0


cdef inline double unrolling(LatentRows self, Py_ssize_t at, double x) noexcept nogil:
    """What takes a value from the start of the turn to the part of its arc that lies past the end."""
    return self.period.data[at] if x < self.x_lower.data[at] else 0


cdef inline bint fits(LatentRows self, Py_ssize_t at, double x, double y) noexcept nogil:
    cdef double ahead = unrolling(self, at, x)
    return (self.x_lower.data[at] <= x + ahead <= self.x_upper.data[at]
            and self.y_lower.data[at] <= y + ahead <= self.y_upper.data[at])


cdef inline bint is_open(LatentRows self, Py_ssize_t at) noexcept nogil:
    return self.y_lower.data[at] < self.y_upper.data[at]


cdef inline bint is_swapped(LatentRows self, Py_ssize_t at) noexcept nogil:
    return is_open(self, at) or (self.swaps_noisy and self.noisy.data[at] != 0)


cdef inline double measured_with(LatentRows self, Py_ssize_t at, double x) noexcept nogil:
    """An open cell's measured value follows its true one. Any other stays as it was recorded."""
    return x + (self.y.data[at] - self.x.data[at]) if is_open(self, at) else self.y.data[at]


cdef inline bint may_cross(LatentRows self, Py_ssize_t i, const double* weight) noexcept nogil:
    if self.labels[i] == BACKGROUND or weight[self.labels[i]] == 0:
        return False
    return self.n_carried == NULL or self.n_carried[i] == 0


cdef int load_components(LatentRows self, const double* theta, const double* weight, Py_ssize_t k) except -1 nogil:
    """eta for each slot that is active or holds a row. The others may have no parameters."""
    cdef Py_ssize_t S = self.family.n_statistics, P = self.family.n_parameters, n = 0, i, c
    cdef int64_t* used = self.listed.reserve(k)
    cdef double* packed = self.packed.reserve(k * P)
    cdef double* eta = self.eta.reserve(k * S)
    for c in range(k):
        used[c] = weight[c] > 0
    for i in range(self.m):
        if self.labels[i] != BACKGROUND:
            used[self.labels[i]] = True
    for c in range(k):
        copy(packed + n * P, theta + c * P, P)
        n += used[c]
    self.family.natural_many(packed, n, eta)
    for c in range(k - 1, -1, -1):
        n -= used[c]
        if used[c] and n != c:
            copy(eta + c * S, eta + n * S, S)
    return 0


cdef Py_ssize_t list_rows(LatentRows self, int move, const double* weight, int unless=0) except -1 nogil:
    """Take in hand the rows that make this move, `unless` another: with `weight`, only those that may change label."""
    cdef int64_t* rows = self.rows.reserve(self.m)
    cdef Py_ssize_t n = 0, i
    for i in range(self.m):
        rows[n] = i
        n += (self.moves.data[i] & (move | unless)) == move and (weight == NULL or may_cross(self, i, weight))
    self.trial_x.reserve(n * self.family.width())
    self.trial_y.reserve(n * self.d)
    self.slots.reserve(n)
    self.entries.reserve(n)
    self.value.reserve(n)
    self.level.reserve(n)
    return n


cdef void try_present(LatentRows self, Py_ssize_t n) noexcept nogil:
    """Make the present values and labels of the rows in hand their trial ones."""
    cdef Py_ssize_t p, j
    for j in range(self.d):
        for p in range(n):
            self.trial_x.data[j * n + p] = self.x.data[j * self.m + self.rows.data[p]]
            self.trial_y.data[j * n + p] = self.y.data[j * self.m + self.rows.data[p]]
    for p in range(n):
        self.slots.data[p] = self.labels[self.rows.data[p]]


cdef void fill_covariates(LatentRows self, Py_ssize_t n, double* x) noexcept nogil:
    """Give n points the covariates of the rows in hand."""
    cdef Py_ssize_t p, j
    for j in range(self.d, self.family.width()):
        for p in range(n):
            x[j * n + p] = self.x.data[j * self.m + self.rows.data[p]]


cdef inline void take(LatentRows self, Py_ssize_t p, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i = self.rows.data[p], j
    self.labels[i] = <int32_t>self.slots.data[p]
    for j in range(self.d):
        self.x.data[j * self.m + i] = self.trial_x.data[j * n + p]
        self.y.data[j * self.m + i] = self.trial_y.data[j * n + p]


cdef int log_chance(LatentRows self, Py_ssize_t n, double* out) except -1 nogil:
    """log S of each trial value. One outside its cell gets -inf, and is put back before any family sees it."""
    cdef Py_ssize_t p, j, at
    cdef double* chance = self.chance.reserve(n)
    memset(out, 0, n * sizeof(double))
    for j in range(self.d):
        for p in range(n):
            at = j * self.m + self.rows.data[p]
            if not fits(self, at, self.trial_x.data[j * n + p], self.trial_y.data[j * n + p]):
                out[p] = -INFINITY
                self.trial_x.data[j * n + p], self.trial_y.data[j * n + p] = self.x.data[at], self.y.data[at]
    if self.selector is not None:
        self.selector.probability(self.trial_y.data if self.on_measured else self.trial_x.data, n, self.parameters,
                                  chance)
        for p in range(n):
            if chance[p] < 1:
                out[p] += log(chance[p])
    return 0


cdef int add_log_density(LatentRows self, Py_ssize_t n, double sign, double* out) except -1 nogil:
    """Add sign * log f of each trial value, under its trial slot."""
    cdef Py_ssize_t S = self.family.n_statistics, p, s
    cdef double* T = self.trial_T.reserve(n * S)
    cdef double* density = self.chance.reserve(n)
    cdef const double* eta
    fill_covariates(self, n, self.trial_x.data)
    self.family.statistics(self.trial_x.data, n, T)
    self.family.log_base(self.trial_x.data, n, density)
    for p in range(n):
        if self.slots.data[p] == BACKGROUND:
            continue
        eta = self.eta.data + self.slots.data[p] * S
        for s in range(S):
            density[p] += eta[s] * T[s * n + p]
        out[p] += sign * density[p]
    return 0


cdef int add_log_error(LatentRows self, Py_ssize_t n, double* out) except -1 nogil:
    """Add log e(y - x) of each trial value, less a constant."""
    cdef Py_ssize_t p, j
    cdef double* z = self.whitened.reserve(self.d)
    cdef const double* root
    cdef double error
    for p in range(n):
        for j in range(self.d):
            root = self.root.data + self.rows.data[p] * row_start(self.d) + row_start(j)
            error = self.trial_y.data[j * n + p] - self.trial_x.data[j * n + p]
            z[j] = (error - dot(root, z, j)) / root[j] if root[j] > 0 else 0
        out[p] -= 0.5 * dot(z, z, self.d)
    return 0


cdef inline double rounding_of(LatentRows self, Py_ssize_t slot) noexcept nogil:
    """What the variance of rounding adds to a row's score."""
    return dot(self.eta.data + slot * self.family.n_statistics, self.excess.data, self.family.n_statistics)


cdef int redraw(LatentRows self, const double* theta, const double* weight, Py_ssize_t k,
                bitgen_t* rng) except -1 nogil:
    cdef Py_ssize_t n = list_rows(self, REDRAWS, weight), r = self.measured.rows.n, n_active = 0, c, p, j, i, at
    cdef bint soft = self.selector is not None and not self.selector.hard
    cdef double x, y
    if n == 0:
        return 0
    for c in range(k):
        if weight[c] > 0:
            self.measured.set_component(n_active, theta + c * self.family.n_parameters, log(weight[c]),
                                        rounding_of(self, c))
            self.listed.data[n_active] = c
            n_active += 1
    self.measured.set_values(self.y.data, self.m)
    self.measured.draw(n_active, rng)
    if soft:
        try_present(self, n)
        log_chance(self, n, self.level.data)
    for j in range(self.d):
        for p in range(n):
            i = self.rows.data[p]
            at = j * self.m + i
            x = self.measured.x.data[j * r + i]
            y = self.y.data[at] if self.measured.known.data[j * r + i] else self.measured.y.data[j * r + i]
            self.trial_x.data[j * n + p] = x if self.noisy.data[at] else y
            self.trial_y.data[j * n + p] = y
    log_chance(self, n, self.value.data)
    for p in range(n):
        if self.value.data[p] == 0 or (soft and log(uniform(rng)) < self.value.data[p] - self.level.data[p]):
            self.slots.data[p] = self.listed.data[<Py_ssize_t>self.measured.chosen.data[self.rows.data[p]]]
            take(self, p, n)
    return 0


cdef void try_fresh(LatentRows self, Py_ssize_t n, Py_ssize_t stride, bint swapped, bint others) noexcept nogil:
    """Trial values with these cells from each row's fresh point, and with its label if the swapped ones are."""
    cdef Py_ssize_t p, j, at
    cdef double fresh
    try_present(self, n)
    for j in range(self.d):
        for p in range(n):
            at = j * self.m + self.rows.data[p]
            if swapped if is_swapped(self, at) else others:
                fresh = self.fresh.data[j * stride + self.entries.data[p]]
                self.trial_x.data[j * n + p] = fresh
                self.trial_y.data[j * n + p] = measured_with(self, at, fresh)
    if swapped:
        for p in range(n):
            self.slots.data[p] = self.fresh_slot.data[self.entries.data[p]]


cdef int draw_fresh(LatentRows self, const double* theta, const double* weight, Py_ssize_t k, Py_ssize_t size,
                    bitgen_t* rng) except -1 nogil:
    """A point from the mixture for each row in hand. They come by component, so the rows are put in a random order."""
    cdef int64_t* rows = self.rows.data
    cdef int64_t* fresh_slot = self.fresh_slot.reserve(size)
    cdef Py_ssize_t start = 0, c, p, other
    multinomial(rng, size, weight, k, total_of(weight, k), self.counts.reserve(k))
    for c in range(k):
        for p in range(start, start + self.counts.data[c]):
            fresh_slot[p] = c
        start += self.counts.data[c]
    for p in range(size):
        other = p + random_index(rng, size - p)
        rows[p], rows[other] = rows[other], rows[p]
    fill_covariates(self, size, self.fresh.reserve(size * self.family.width()))
    return self.proposer.propose(theta, self.counts.data, k, size, self.fresh.data, rng)


cdef Py_ssize_t keep_fitting(LatentRows self, Py_ssize_t size) noexcept nogil:
    """Keep in hand the rows whose fresh point fits their cells, with its place in `entries`, and count them."""
    cdef Py_ssize_t n = 0, p, j, at
    cdef double fresh
    cdef bint inside
    for p in range(size):
        inside = True
        for j in range(self.d):
            at = j * self.m + self.rows.data[p]
            fresh = self.fresh.data[j * size + p]
            inside &= not is_swapped(self, at) or fits(self, at, fresh, measured_with(self, at, fresh))
        self.rows.data[n], self.entries.data[n] = self.rows.data[p], p
        n += inside
    return n


cdef int swap(LatentRows self, const double* theta, const double* weight, Py_ssize_t k, bitgen_t* rng) except -1 nogil:
    """The row and its fresh point trade cells, so the ratio is that of the two together, after to before."""
    # With one component, a row that is refilled has nothing to gain.
    cdef Py_ssize_t size = list_rows(self, SWAPS, weight, REFILLS if k == 1 else 0), n, p
    cdef int64_t* rows = self.rows.data
    cdef double* gain = self.value.data
    cdef double* present = self.level.data
    if size == 0:
        return 0
    draw_fresh(self, theta, weight, k, size, rng)
    n = keep_fitting(self, size)
    if n == 0:
        return 0
    try_present(self, n)
    log_chance(self, n, present)
    add_log_density(self, n, 1, present)
    if self.swaps_noisy:
        add_log_error(self, n, present)
    try_fresh(self, n, size, False, True)
    add_log_density(self, n, -1, present)
    try_fresh(self, n, size, True, True)
    add_log_density(self, n, 1, present)
    try_fresh(self, n, size, True, False)
    log_chance(self, n, gain)
    add_log_density(self, n, 1, gain)
    if self.swaps_noisy:
        add_log_error(self, n, gain)
    for p in range(n):
        if self.rounded.data[rows[p]]:
            gain[p] += rounding_of(self, self.slots.data[p]) - rounding_of(self, self.labels[rows[p]])
        if log(uniform(rng)) < gain[p] - present[p]:
            take(self, p, n)
    return 0


cdef int refill(LatentRows self, const double* theta, bitgen_t* rng) except -1 nogil:
    cdef Py_ssize_t P = self.family.n_parameters, i
    for i in range(self.m):
        if self.moves.data[i] & REFILLS:
            self.distribution.hold(self.covariates.data + i * self.family.n_covariates)
            self.x.data[i] = self.distribution.draw_between(theta + self.labels[i] * P, self.x_lower.data[i],
                                                            self.x_upper.data[i], rng)
            self.y.data[i] = self.x.data[i]
    return 0


cdef void open_box(LatentRows self, Py_ssize_t p, bitgen_t* rng) noexcept nogil:
    """The least and the greatest shift in each column. A whole number is spread over the unit round it."""
    cdef double size = 3 * exp(1.2 * normal(rng)), half, width, low, dither, least, most, ahead
    cdef Py_ssize_t j, at, own
    for j in range(self.d):
        at = j * self.m + self.rows.data[p]
        if not is_open(self, at):
            continue
        own = p * self.d + j
        half = 0.5 * self.whole.data[j]
        width = size * self.unit.data[j] + 6 * half
        dither = uniform(rng) - 0.5 if half else 0
        low = -width * uniform(rng)
        least = max(self.x_lower.data[at] - self.x.data[at], self.y_lower.data[at] - self.y.data[at])
        most = min(self.x_upper.data[at] - self.x.data[at], self.y_upper.data[at] - self.y.data[at])
        ahead = unrolling(self, at, self.x.data[at])
        self.dither.data[own] = dither
        self.box_low.data[own] = max(low, least - ahead - half - dither)
        self.box_high.data[own] = min(low + width, most - ahead + half - dither)


cdef inline double shrink_to_trial(double* low, double* high, bitgen_t* rng) noexcept nogil:
    """A point of a bracket about 0, which shrinks to it in case it is refused."""
    cdef double trial = low[0] + uniform(rng) * (high[0] - low[0])
    if trial < 0:
        low[0] = trial
    else:
        high[0] = trial
    return trial


cdef void try_shift(LatentRows self, Py_ssize_t p, Py_ssize_t n, bitgen_t* rng) noexcept nogil:
    cdef Py_ssize_t j, at, own
    cdef double step
    for j in range(self.d):
        at = j * self.m + self.rows.data[p]
        step = 0
        if is_open(self, at):
            own = self.entries.data[p] * self.d + j
            step = shrink_to_trial(self.box_low.data + own, self.box_high.data + own, rng)
            if self.whole.data[j]:
                step = floor(step + self.dither.data[own] + 0.5)
            elif self.period.data[at] > 0:
                step += unrolling(self, at, self.x.data[at])
                if self.x.data[at] + step > self.turn_end.data[j]:
                    step -= self.period.data[at]
        self.trial_x.data[j * n + p] = self.x.data[at] + step
        self.trial_y.data[j * n + p] = self.y.data[at] + step


cdef void open_ellipse(LatentRows self, Py_ssize_t p, bitgen_t* rng) noexcept nogil:
    """A second draw of the row's error, and a whole turn of angles that begins anywhere."""
    cdef const double* root = self.root.data + self.rows.data[p] * row_start(self.d)
    cdef double* other = self.other_error.data + p * self.d
    cdef Py_ssize_t j
    for j in range(self.d):
        other[j] = normal(rng)
    for j in range(self.d - 1, -1, -1):
        other[j] = dot(root + row_start(j), other, j + 1)
    self.angle_high.data[p] = 2 * M_PI * uniform(rng)
    self.angle_low.data[p] = self.angle_high.data[p] - 2 * M_PI


cdef void try_turn(LatentRows self, Py_ssize_t p, Py_ssize_t n, bitgen_t* rng) noexcept nogil:
    cdef Py_ssize_t own = self.entries.data[p], j, at
    cdef const double* other = self.other_error.data + own * self.d
    cdef double angle = shrink_to_trial(self.angle_low.data + own, self.angle_high.data + own, rng)
    cdef double along = cos(angle), across = sin(angle), y
    for j in range(self.d):
        at = j * self.m + self.rows.data[p]
        y = self.trial_y.data[j * n + p] = self.y.data[at]
        self.trial_x.data[j * n + p] = y - along * (y - self.x.data[at]) - across * other[j]


cdef int slice_rows(LatentRows self, int move, bitgen_t* rng) except -1 nogil:
    """One slice move for each row, all in step, so that the family and the selection are called in batches."""
    cdef Py_ssize_t n = list_rows(self, move, NULL), left, p
    cdef int _shrink
    if n == 0:
        return 0
    self.box_low.reserve(n * self.d)
    self.box_high.reserve(n * self.d)
    self.dither.reserve(n * self.d)
    self.angle_low.reserve(n)
    self.angle_high.reserve(n)
    self.other_error.reserve(n * self.d)
    try_present(self, n)
    log_chance(self, n, self.level.data)
    add_log_density(self, n, 1, self.level.data)
    for p in range(n):
        self.entries.data[p] = p
        self.level.data[p] = self.level.data[p] + log(uniform(rng))
        if move == SHIFTS:
            open_box(self, p, rng)
        else:
            open_ellipse(self, p, rng)
    for _shrink in range(MOST_SHRINKS):
        for p in range(n):
            if move == SHIFTS:
                try_shift(self, p, n, rng)
            else:
                try_turn(self, p, n, rng)
        log_chance(self, n, self.value.data)
        add_log_density(self, n, 1, self.value.data)
        left = 0
        for p in range(n):
            if self.value.data[p] > self.level.data[self.entries.data[p]]:
                take(self, p, n)
            else:
                self.rows.data[left], self.slots.data[left] = self.rows.data[p], self.slots.data[p]
                self.entries.data[left] = self.entries.data[p]
                left += 1
        n = left
        if n == 0:
            break
    return 0
