"""Rejections for rows that each had a selection of their own: a window, or an error added before the test.

Rows with the same window and error form a group, which proposes until it has as many acceptances as rows. Where it
stands in that says nothing of what is left, so a slow group can be finished in closed form: given a gamma
exposure, the rejections on each side of its window are a Poisson process.
"""

from libc.math cimport INFINITY, ceil, exp, expm1, log
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.kernels.common cimport Imputer
from cmix.numerics.buffers cimport Doubles, Integers, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport binomial, gamma, poisson, random_bits, random_index, uniform
from cmix.numerics.triangles cimport row_start

# The most rejections in a sweep. Whole numbers add exactly in double precision up to 9e15.
cdef double MOST = 1e15


cdef class WindowedImputer(Imputer):
    """`root` is the factor of each group's error, if that is added. `keeps` keeps what the selection itself refused.

    `invertible` says that there is one dimension, and that the selection accepts all of every window.
    """

    def __init__(self, Family family not None, Selector selector not None, double max_proposals, bint keeps,
                 windows, root, sizes, bint invertible):
        Imputer.__init__(self, family, selector, max_proposals, keeps)
        self.n_groups, self.noisy, self.tally = len(sizes), root.shape[1] > 0, Tally()
        self.intervals = IntervalTotals(family) if invertible else None
        # The proposals that cost about as much as the closed form would for one component.
        self.patience = INFINITY if not invertible else 12 if family.distribution_function() else 1000
        self.by_lower, self.by_upper = Doubles((-windows.lower[:, 0]).argsort()), Doubles(windows.upper[:, 0].argsort())
        self.lower, self.upper, self.root = Doubles(windows.lower), Doubles(windows.upper), Doubles(root)
        self.sizes, self.needed, self.proposed, self.found, self.exposure = [Doubles(sizes) for _ in range(5)]
        self.y, self.noise, self.held = Doubles(), Doubles(), Doubles()
        self.waiting, self.planned, self.place, self.slot, self.touched = [Integers() for _ in range(5)]

    def get_state(self):
        return Imputer.get_state(self) | {"group_rejections": self.tally.array()}

    def set_state(self, state, Py_ssize_t n_slots):
        Imputer.set_state(self, state, n_slots)
        self.tally.assign(state["group_rejections"], self.n_groups, n_slots)

    cdef int count_needed(self, const double* weight) except -1 nogil:
        """A group needs an acceptance for each of its rows, and for each rejection that an inactive component keeps."""
        copy(self.needed.data, self.sizes.data, self.n_groups)
        self.tally.keep_inactive(weight, 1, self.needed.data)
        return 0

    cdef int log_parts(self, const double* theta, double weight, double* out) except -1 nogil:
        """The log of what one component adds to each group's chance of an acceptance."""
        cdef Py_ssize_t g
        for g in range(self.n_groups):
            out[g] = log(weight) + self.intervals.log_between(theta, self.lower.data[g], self.upper.data[g])
        return 0

    cdef int impute_mixture(self, const double* theta, const double* weight, Py_ssize_t k,
                            const double* parameters, double _needed, double allowed, double* totals,
                            bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t G = self.n_groups, n_waiting = G, g, size
        cdef double rest = max(1 - total_of(weight, k), 0), spent = 0
        self.count_needed(weight)
        clear(self.proposed.data, G)
        clear(self.found.data, G)
        self.waiting.reserve(G)
        for g in range(G):
            self.waiting.data[g] = g
        self.allowed = min(allowed, MOST)
        self.counts.reserve(k + 1)
        copy(self.plain_weight.reserve(k), weight, k)
        self.lay_alias(k, rest)
        while self.allowed > 0:
            size = plan_batch(self, self.patience * (k + 1), &n_waiting)
            if size == 0:
                return self.intervals is not None and finish(self, theta, weight, k, rest, totals, rng)
            if spent > self.max_proposals and self.intervals is None:
                self.runaway(spent, min(total_of(self.found.data, G), 0.5 * spent))
            simulate(self, theta, k, parameters, n_waiting, size, totals, rng)
            spent += size
        return True


cdef Py_ssize_t plan_batch(WindowedImputer self, double patience, Py_ssize_t* n_waiting) except -1 nogil:
    """How many proposals each waiting group makes next. All have a share, so a threshold cuts them short alike."""
    cdef int64_t* planned = self.planned.reserve(n_waiting[0])
    cdef double wanted, total = 0, share
    cdef Py_ssize_t left = 0, size = 0, i, g
    for i in range(n_waiting[0]):
        g = self.waiting.data[i]
        wanted = ceil(self.needed.data[g] * (self.proposed.data[g] + 1) / (self.found.data[g] + 1))
        if wanted > 0 and self.proposed.data[g] + wanted <= patience:
            self.waiting.data[left], planned[left] = g, <int64_t>min(wanted, 1e15)
            total += planned[left]
            left += 1
    n_waiting[0], share = left, min(self.batch_limit, self.allowed) / max(total, 1)
    for i in range(left):
        planned[i] = <int64_t>ceil(planned[i] * min(share, 1))
        size += planned[i]
    return size


cdef int simulate(WindowedImputer self, const double* theta, Py_ssize_t k, const double* parameters,
                  Py_ssize_t n_waiting, Py_ssize_t size, double* totals, bitgen_t* rng) except -1 nogil:
    """One batch. Its points lie by component, and proposal p is the one at place[p], or else an inactive one's."""
    cdef int64_t* place = self.place.reserve(size)
    cdef int64_t* slot = self.slot.reserve(size)
    cdef Py_ssize_t n = 0, c, p, other
    cdef bint keeps = self.keeps
    self.share_out(size, k, rng)
    for c in range(k):
        for p in range(n, n + self.counts.data[c]):
            slot[p] = c
        n += self.counts.data[c]
    for p in range(size):
        other = random_index(rng, p + 1)
        place[p] = place[other]
        place[other] = p
    self.proposer.propose(theta, self.counts.data, k, n, self.x.reserve(n * self.family.dim), rng)
    cdef const double* tested = add_errors(self, n_waiting, n, rng) if self.noisy else self.x.data
    self.selector.probability(tested, n, parameters, self.accepted.reserve(n))
    read_batch(self, tested, k, n_waiting, n, rng)
    self.picked.reserve(n + 8)
    self.keeps = False
    self.add_rejections(k, n, self.pick_rejected(k), totals)
    self.keeps = keeps
    return 0


cdef const double* add_errors(WindowedImputer self, Py_ssize_t n_waiting, Py_ssize_t n,
                              bitgen_t* rng) except NULL nogil:
    cdef Py_ssize_t d = self.family.dim, p = 0, i, j, m, at
    cdef double* y = self.y.reserve(n * d)
    cdef double* noise = self.noise.reserve(n * d)
    cdef const double* root
    cdef int64_t _proposal
    copy(y, self.x.data, n * d)
    simd.normals(random_bits(rng), noise, n * d)
    for i in range(n_waiting):
        root = self.root.data + self.waiting.data[i] * row_start(d)
        for _proposal in range(self.planned.data[i]):
            at = self.place.data[p]
            p += 1
            for j in range(d if at < n else 0):
                for m in range(j + 1):
                    y[j * n + at] += root[row_start(j) + m] * noise[at * d + m]
    return y


cdef int read_batch(WindowedImputer self, const double* tested, Py_ssize_t k, Py_ssize_t n_waiting, Py_ssize_t n,
                    bitgen_t* rng) except -1 nogil:
    """Turn each chance in `accepted` into 0 for a rejection, and 1 for an acceptance or a proposal not needed."""
    cdef Py_ssize_t d = self.family.dim, p = 0, i, j, g, at, c, n_touched
    cdef double* held = self.held.reserve(k)
    cdef int64_t* touched = self.touched.reserve(k + 1)
    cdef double* fate = self.accepted.data
    cdef double* needed = self.needed.data
    cdef double* found = self.found.data
    cdef double* proposed = self.proposed.data
    cdef bint inside, wanted
    cdef int64_t _proposal
    for i in range(n_waiting):
        g, n_touched = self.waiting.data[i], 0
        proposed[g] += self.planned.data[i]
        for _proposal in range(self.planned.data[i]):
            at, wanted, inside = self.place.data[p], needed[g] > 0 and self.allowed > 0, True
            p += 1
            if wanted and at < n:
                for j in range(d):
                    inside &= self.lower.data[g * d + j] <= tested[j * n + at] <= self.upper.data[g * d + j]
                if not (inside and (fate[at] == 1 or (fate[at] > 0 and uniform(rng) < fate[at]))):
                    fate[at], c = 0, self.slot.data[at]
                    touched[n_touched] = c
                    n_touched += held[c] == 0
                    held[c] += 1
                    self.allowed -= 1
                    if inside and self.keeps:
                        keep_point(self, tested + at, n, c)
                    continue
            needed[g] -= wanted
            found[g] += wanted
            if at < n:
                fate[at] = 1
        for j in range(n_touched):
            self.tally.append(g, touched[j], held[touched[j]])
            held[touched[j]] = 0
    return 0


cdef int keep_point(WindowedImputer self, const double* point, Py_ssize_t stride, Py_ssize_t slot) except -1 nogil:
    cdef Py_ssize_t d = self.family.dim, j
    cdef double* kept = self.kept_x.reserve((self.n_kept + 1) * d) + self.n_kept * d
    for j in range(d):
        kept[j] = point[j * stride]
    self.kept_slot.reserve(self.n_kept + 1)[self.n_kept] = slot
    self.n_kept += 1
    return 0


cdef int finish(WindowedImputer self, const double* theta, const double* weight, Py_ssize_t k, double rest,
                double* totals, bitgen_t* rng) except -1 nogil:
    """The rejections of the groups that simulation left, in closed form. True if they had to be cut short."""
    cdef Py_ssize_t P = self.family.n_parameters, n = 0, i, g, c
    cdef int64_t* waiting = self.waiting.data
    cdef double* exposure = self.exposure.data
    cdef double expected = 0, mass, share
    for g in range(self.n_groups):
        waiting[n], exposure[g] = g, rest if self.needed.data[g] > 0 else 0
        n += self.needed.data[g] > 0
    for c in range(k):
        for i in range(n if weight[c] > 0 else 0):
            g = waiting[i]
            exposure[g] += weight[c] * exp(self.intervals.log_between(
                theta + c * P, self.lower.data[g], self.upper.data[g]))
    for i in range(n):
        g = waiting[i]
        mass = min(max(exposure[g], 1e-100), 1)
        exposure[g] = gamma(rng, self.needed.data[g]) / mass
        expected += exposure[g] * (1 - mass)
    share = min(self.allowed / max(expected, 1e-300), 1)
    for c in range(k if n else 0):
        if weight[c] > 0:
            self.intervals.begin(theta + c * P, totals + c * self.family.n_statistics)
            reject_beyond(self, c, share * weight[c], self.lower.data, self.by_lower.data, -INFINITY, rng)
            reject_beyond(self, c, share * weight[c], self.upper.data, self.by_upper.data, INFINITY, rng)
            self.intervals.finish()
    return share < 1


cdef int reject_beyond(WindowedImputer self, Py_ssize_t c, double weight, const double* edges, const double* order,
                       double far, bitgen_t* rng) except -1 nogil:
    """One component's rejections between each group's edge and `far`, for groups in `order` of going outwards.

    Those tails are nested, so the points that are beyond one edge join those of the next, and are drawn with them.
    """
    cdef double edge, log_tail, inner = far, log_inner = 0, count
    cdef int64_t carried = 0, passed
    cdef Py_ssize_t i, g
    for i in range(self.n_groups):
        g = <Py_ssize_t>order[i]
        edge = edges[g]
        if self.exposure.data[g] == 0 or edge == far:
            continue
        log_tail = self.intervals.log_between(self.intervals.theta, min(edge, far), max(edge, far))
        if log_tail == -INFINITY:
            break
        passed = binomial(rng, carried, -expm1(log_tail - log_inner))
        self.intervals.draw(min(edge, inner), max(edge, inner), passed, rng)
        count = poisson(rng, self.exposure.data[g] * weight * exp(log_tail))
        if count > 0:
            self.tally.append(g, c, count)
        carried, inner, log_inner = carried - passed + <int64_t>count, edge, log_tail
    return self.intervals.draw(min(inner, far), max(inner, far), carried, rng)
