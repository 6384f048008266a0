"""Rejections for rows that each had a selection of their own: a window, or an error added before the test.

Rows with the same window, error and covariates share one mass, and form a *stratum*. It proposes until it has as many
acceptances as rows. Where it stands in that says nothing of what is left, so a slow one can be finished in closed form.
"""

from libc.math cimport INFINITY, ceil, floor, log
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.kernels.common cimport Imputer
from cmix.numerics.buffers cimport Doubles, Integers, clear, copy, integers, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport random_bits, random_index, uniform
from cmix.numerics.triangles cimport row_start

import numpy as np

# The most rejections in a sweep. Whole numbers add exactly in double precision up to 9e15.
cdef double MOST = 1e15
# A component below this weight has few rejections, so the closed form costs little for it.
cdef double SLIGHT = 1e-3


cdef class StratifiedImputer(Imputer):
    """`keeps` keeps what the selection itself refused, and not what a window did."""

    def __init__(self, Family family not None, Selector selector not None, double max_proposals, bint keeps,
                 strata):
        Imputer.__init__(self, family, selector, max_proposals, keeps)
        windows, root, sizes = strata.windows, strata.root, strata.sizes
        of_row, invertible = strata.of_row, strata.invertible
        self.of_row = Integers()
        memcpy(self.of_row.reserve(len(of_row)), integers(of_row, len(of_row)), len(of_row) * sizeof(int64_t))
        self.n_strata, self.noisy, self.tally = len(sizes), root.shape[1] > 0, Tally()
        self.intervals = IntervalTotals(family, True) if invertible else None
        if invertible:
            self.closed_form = ClosedForm(self.intervals, self.proposer, self.tally, strata)
        # The proposals that cost about as much as the closed form would for one component.
        self.patience = INFINITY if not invertible else 4 if family.distribution_function() else 1000
        self.covariates = Doubles(strata.covariates)
        self.lower, self.upper, self.root = Doubles(windows.lower), Doubles(windows.upper), Doubles(root)
        self.sizes, self.needed, self.proposed, self.found = [Doubles(sizes) for _ in range(4)]
        self.y, self.noise, self.held = Doubles(), Doubles(), Doubles()
        self.waiting, self.planned, self.place, self.slot, self.touched = [Integers() for _ in range(5)]

    def leave_in(self, Bundles bundles not None):
        """From now on, leave there the rejections that each sweep makes."""
        self.bundles = bundles
        if self.intervals is not None:
            self.intervals.bundles = bundles

    def get_state(self):
        return Imputer.get_state(self) | {"stratum_rejections": self.tally.array()}

    def set_state(self, state, Py_ssize_t n_slots):
        Imputer.set_state(self, state, n_slots)
        self.tally.assign(state["stratum_rejections"], self.n_strata, n_slots)

    cdef int count_needed(self, const double* weight) except -1 nogil:
        """A stratum needs an acceptance for each row, and for each rejection that an inactive component keeps."""
        copy(self.needed.data, self.sizes.data, self.n_strata)
        self.tally.keep_inactive(weight, 1, self.needed.data)
        return 0

    cdef int log_parts(self, const double* theta, double weight, double* out) except -1 nogil:
        """The log of what one component adds to each stratum's chance of an acceptance."""
        cdef double log_weight = log(weight)
        cdef Py_ssize_t g
        self.intervals.log_betweens(theta, self.lower.data, self.upper.data, self.covariates.data, self.n_strata, out)
        for g in range(self.n_strata):
            out[g] += log_weight
        return 0

    cdef double impute_mixture(self, const double* theta, const double* weight, Py_ssize_t k,
                               const double* parameters, double _needed, double allowed, double* totals,
                               bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t G = self.n_strata, n_waiting = G, g, c, size
        cdef double rest = max(1 - total_of(weight, k), 0), spent = 0, cut_off
        self.count_needed(weight)
        cdef double wanted = max(total_of(self.needed.data, G), 1)
        clear(self.proposed.data, G)
        clear(self.found.data, G)
        self.waiting.reserve(G)
        for g in range(G):
            self.waiting.data[g] = g
        self.allowed = min(allowed, MOST)
        self.counts.reserve(k + 1)
        copy(self.plain_weight.reserve(k), weight, k)
        self.lay_alias(k, rest)
        cdef double patience = self.patience
        for c in range(k):
            if weight[c] > SLIGHT:
                patience += self.patience
        while self.allowed > 0:
            size = plan_batch(self, patience, &n_waiting)
            if size == 0 and self.intervals is None:
                return 0
            if size == 0:
                cut_off = self.closed_form.impute(theta, weight, k, rest, self.needed.data, self.allowed, totals, rng)
                return cut_off * total_of(self.needed.data, G) / wanted
            if spent > self.max_proposals and self.intervals is None:
                self.runaway(spent, min(total_of(self.found.data, G), 0.5 * spent))
            simulate(self, theta, k, parameters, n_waiting, size, totals, rng)
            spent += size
        return total_of(self.needed.data, G) / wanted

    cdef double impute_components(self, const double* theta, Py_ssize_t k, const double* parameters,
                                  const int32_t* labels, Py_ssize_t n, double threshold, double* T,
                                  bitgen_t* rng) except -1 nogil:
        """Each row proposes from its own component, and is tested with its own error. There are no windows."""
        cdef double* allowed = self.progress.reserve(k)
        cdef double spent = 0, n_short = 0
        cdef Py_ssize_t tries = 1, size, c
        self.list_members(labels, n, k)
        cdef Py_ssize_t n_waiting = self.starts.data[k]
        self.n_kept = 0
        for c in range(k):
            size = self.starts.data[c + 1] - self.starts.data[c]
            allowed[c] = floor(threshold * size + uniform(rng)) if threshold < INFINITY else INFINITY
        while n_waiting:
            if spent > self.max_proposals:
                self.runaway(spent, n - n_waiting)
            propose_for_rows(self, theta, k, parameters, labels, n_waiting, tries, rng)
            spent += n_waiting * tries
            n_short += read_rows(self, labels, n, tries, allowed, T, &n_waiting, rng)
            tries = max(min(2 * tries, self.batch_limit // (n_waiting + 1)), 1)
        return n_short


cdef int propose_for_rows(StratifiedImputer self, const double* theta, Py_ssize_t k, const double* parameters,
                          const int32_t* labels, Py_ssize_t n_waiting, Py_ssize_t tries, bitgen_t* rng) except -1 nogil:
    """So many proposals for each of the waiting `members`, which are in order of their components."""
    cdef Py_ssize_t size = n_waiting * tries, p
    cdef int64_t* counts = self.counts.reserve(k)
    cdef int64_t* stratum = self.owners.reserve(size)
    memset(counts, 0, k * sizeof(int64_t))
    for p in range(size):
        counts[labels[self.members.data[p // tries]]] += 1
        stratum[p] = self.of_row.data[self.members.data[p // tries]]
    propose_for_owners(self, theta, k, size, rng)
    return self.selector.probability(as_tested(self, size, rng), size, parameters, self.accepted.reserve(size))


cdef int propose_for_owners(StratifiedImputer self, const double* theta, Py_ssize_t k, Py_ssize_t n,
                            bitgen_t* rng) except -1 nogil:
    """Draw `counts` points from each component, at the covariates of the strata that are their `owners`."""
    cdef Py_ssize_t width = self.family.n_covariates, at, j
    cdef double* covariates = self.x.reserve(n * self.family.width()) + n * self.family.dim
    for j in range(width):
        for at in range(n):
            covariates[j * n + at] = self.covariates.data[self.owners.data[at] * width + j]
    return self.proposer.propose(theta, self.counts.data, k, n, self.x.data, rng)


cdef Py_ssize_t read_rows(StratifiedImputer self, const int32_t* labels, Py_ssize_t n, Py_ssize_t tries,
                          double* allowed, double* T, Py_ssize_t* n_waiting, bitgen_t* rng) except -1 nogil:
    """Add to each row's T the proposals before its first acceptance, and return how many rows were cut short."""
    cdef Py_ssize_t size = n_waiting[0] * tries, n_left = 0, n_short = 0, n_picked = 0, i, p, row, s
    self.picked.reserve(size)
    for i in range(n_waiting[0]):
        row = self.members.data[i]
        for p in range(i * tries, (i + 1) * tries):
            if uniform(rng) < self.accepted.data[p]:
                break
            if allowed[labels[row]] <= 0:
                n_short += 1
                break
            allowed[labels[row]] -= 1
            self.picked.data[n_picked], self.owners.data[n_picked] = p, row
            n_picked += 1
            if self.keeps:
                keep_point(self, (self.y.data if self.noisy else self.x.data) + p, size, 0)
        else:
            self.members.data[n_left] = row
            n_left += 1
    self.gather(size, n_picked)
    for s in range(self.family.n_statistics):
        for i in range(n_picked):
            T[s * n + self.owners.data[i]] += self.picked_T.data[s * n_picked + i]
    n_waiting[0] = n_left
    return n_short


cdef Py_ssize_t plan_batch(StratifiedImputer self, double patience, Py_ssize_t* n_waiting) except -1 nogil:
    """How many proposals each waiting stratum makes next. All have a share, so a threshold cuts them short alike."""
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
    n_waiting[0] = left
    share = min(self.batch_limit, self.allowed) / max(total, 1)
    for i in range(left):
        planned[i] = <int64_t>ceil(planned[i] * min(share, 1))
        size += planned[i]
    return size


cdef int simulate(StratifiedImputer self, const double* theta, Py_ssize_t k, const double* parameters,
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
    if self.noisy or self.family.n_covariates:
        find_strata(self, n_waiting, size)
    propose_for_owners(self, theta, k, n, rng)
    cdef const double* tested = as_tested(self, n, rng)
    self.selector.probability(tested, n, parameters, self.accepted.reserve(n))
    read_batch(self, tested, k, n_waiting, n, rng)
    self.picked.reserve(n + 8)
    cdef Py_ssize_t n_rejected = self.pick_rejected(k)
    self.keeps = False
    self.add_rejections(k, n, n_rejected, totals)
    self.keeps = keeps
    if self.bundles is not None:
        self.gather(n, n_rejected)
        for p in range(n_rejected):
            self.bundles.append(Bundle(slot[self.picked.data[p]], 1, 1), self.picked_T.data + p, n_rejected)
    return 0


cdef int find_strata(StratifiedImputer self, Py_ssize_t n_waiting, Py_ssize_t size) except -1 nogil:
    """Put in `owners` the stratum that each of the batch's points was proposed for."""
    cdef int64_t* stratum = self.owners.reserve(size)
    cdef Py_ssize_t p = 0, i
    cdef int64_t _proposal
    for i in range(n_waiting):
        for _proposal in range(self.planned.data[i]):
            stratum[self.place.data[p]] = self.waiting.data[i]
            p += 1
    return 0


cdef const double* as_tested(StratifiedImputer self, Py_ssize_t n, bitgen_t* rng) except NULL nogil:
    """The batch's points as their `owners` would have measured them, if it is those values that are selected."""
    if not self.noisy:
        return self.x.data
    cdef Py_ssize_t d = self.family.dim, j, m, at
    cdef double* y = self.y.reserve(n * d)
    cdef double* noise = self.noise.reserve(n * d)
    cdef const double* root
    copy(y, self.x.data, n * d)
    simd.normals(random_bits(rng), noise, n * d)
    for at in range(n):
        root = self.root.data + self.owners.data[at] * row_start(d)
        for j in range(d):
            for m in range(j + 1):
                y[j * n + at] += root[row_start(j) + m] * noise[at * d + m]
    return y


cdef int read_batch(StratifiedImputer self, const double* tested, Py_ssize_t k, Py_ssize_t n_waiting, Py_ssize_t n,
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
        g = self.waiting.data[i]
        n_touched = 0
        proposed[g] += self.planned.data[i]
        for _proposal in range(self.planned.data[i]):
            at = self.place.data[p]
            p += 1
            wanted = needed[g] > 0 and self.allowed > 0
            if wanted and at < n:
                inside = True
                for j in range(d):
                    inside &= self.lower.data[g * d + j] <= tested[j * n + at] <= self.upper.data[g * d + j]
                if not (inside and (fate[at] == 1 or (fate[at] > 0 and uniform(rng) < fate[at]))):
                    fate[at] = 0
                    c = self.slot.data[at]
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


cdef int keep_point(StratifiedImputer self, const double* point, Py_ssize_t stride, Py_ssize_t slot) except -1 nogil:
    cdef Py_ssize_t d = self.family.dim, j
    cdef double* kept = self.kept_x.reserve((self.n_kept + 1) * d) + self.n_kept * d
    for j in range(d):
        kept[j] = point[j * stride]
    self.kept_slot.reserve(self.n_kept + 1)[self.n_kept] = slot
    self.n_kept += 1
    return 0
