"""Split-merge moves by sequential allocation (Dahl 2003), with parameters and weights integrated out.

Given the rejections, the augmented data are an ordinary sample from the mixture, so the move treats a
kept rejection as one more item, and likewise each copy in a bundle. Where each component is truncated, rejections
travel with their rows.
"""

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t, int64_t
from numpy.random cimport bitgen_t

from cmix.families._family cimport Predictive
from cmix.kernels.common cimport Imputer
from cmix.kernels.incomplete.rows cimport Bundles
from cmix.numerics.buffers cimport Doubles, Integers, add, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport categorical, random_index, uniform


# Bundles may add this many items to a sweep on average, and at most MOST_BUNDLED to one attempt.
cdef double BUNDLED_A_SWEEP = 5000
MOST_BUNDLED = 2_000_000
cdef double most_bundled = MOST_BUNDLED


cdef class SplitMerge:
    """`imputer` holds the rejections of a truncated mixture, and `bundles` other points. Either may be None."""

    cdef Components components
    cdef Weights weights
    cdef WeightPrior weight_prior
    cdef Predictive predictive
    cdef Imputer imputer
    cdef Bundles bundles
    cdef const double* T
    cdef int32_t* labels
    cdef Py_ssize_t n, n_kept, n_items
    # The items in play: a row's index, n plus a kept rejection's, or n + n_kept plus a bundle's.
    cdef Integers who, side, others
    cdef Doubles items, x, x_T, pair, caches, scores, totals, closeness

    def __init__(self, Components components not None, Weights weights not None, Imputer imputer, Bundles bundles):
        self.components, self.weights, self.weight_prior = components, weights, weights.prior
        self.imputer, self.bundles = imputer, bundles
        self.predictive = components.family.predictive()
        self.who, self.side, self.others = Integers(), Integers(), Integers()
        self.items, self.x, self.x_T, self.pair = Doubles(), Doubles(), Doubles(), Doubles()
        self.caches, self.scores, self.totals, self.closeness = Doubles(), Doubles(), Doubles(), Doubles()
        # The totals of the two parts and of their union.
        self.pair.reserve(3 * components.S)
        self.caches.reserve(2 * self.predictive.n_cache)

    cdef double affordable(self, double rate) noexcept nogil:
        """Attempts in this sweep. No move changes the number of points in bundles, so it may decide.

        A move does not divide the bundles themselves, so they serve for one attempt at most.
        """
        if self.bundles is None:
            return rate
        if self.bundles.n_points > most_bundled:
            return 0
        return min(rate, 1, BUNDLED_A_SWEEP / (self.bundles.n_points + 1))

    cdef int attempt(self, const double* T, Py_ssize_t n, int32_t* labels, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t n_occupied = self.components.totals.count()
        self.T, self.n, self.labels = T, n, labels
        self.n_kept = 0 if self.imputer is None else self.imputer.n_kept
        self.n_items = 0
        if n_occupied == 0:
            return 0
        self.weight_prior.expect(self.components.totals.counts.data, self.components.n_slots)
        cdef Py_ssize_t a = self.components.occupied_slot(n_occupied, rng)
        if uniform(rng) < 0.5:
            return self.try_merge(a, n_occupied, rng) if n_occupied > 1 else 0
        if self.components.totals.counts.data[a] > 1 and n_occupied != self.weight_prior.n_fixed:
            return self.try_split(a, n_occupied, rng)
        return 0

    cdef int try_split(self, Py_ssize_t a, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t b = self.components.empty_slot(self.weight_prior, n_occupied, rng), i
        cdef double* counts = self.components.totals.counts.data
        cdef double margin = -log(uniform(rng)), total
        self.list_items(a, 0)
        self.swap(0, random_index(rng, self.n_items))
        self.swap(1, 1 + random_index(rng, self.n_items - 1))
        margin -= self.allocate(False, -INFINITY, rng)
        for i in range(self.n_items):
            counts[b] += self.side.data[i]
        counts[a] -= counts[b]
        margin += self.log_odds(a, b, n_occupied + 1)
        if margin > 0:
            total = self.weigh_partners(a, b)
            if margin + log(self.closeness.data[b] / total) > 0:
                self.commit(a, b, rng)
        return 0

    cdef int try_merge(self, Py_ssize_t a, Py_ssize_t n_occupied, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t S = self.components.S, b, in_a, i
        cdef double total, floor
        self.components.totals.of_slot(a, self.pair.data)
        total = self.weigh_partners(a, -1)
        b = categorical(rng, self.closeness.data, self.components.n_slots, total)
        self.components.totals.of_slot(b, self.pair.data + S)
        # The merge is accepted if the chance of proposing the present split is above this.
        floor = log(uniform(rng) * self.closeness.data[b] / total) + self.log_odds(a, b, n_occupied)
        if floor >= 0:
            return 0
        self.list_items(a, 0)
        in_a = self.n_items
        self.list_items(b, 1)
        self.swap(0, random_index(rng, in_a))
        self.swap(1, in_a + random_index(rng, self.n_items - in_a))
        if self.allocate(True, floor, rng) > floor:
            for i in range(self.n_items):
                self.side.data[i] = 0
            self.commit(a, b, rng)
        return 0

    cdef double log_odds(self, Py_ssize_t a, Py_ssize_t b, Py_ssize_t n_occupied) except? -1 nogil:
        """The log Hastings ratio of splitting into `pair`, less the allocation and the choice of partner."""
        cdef Py_ssize_t S = self.components.S
        cdef double in_a = self.components.totals.counts.data[a], in_b = self.components.totals.counts.data[b]
        cdef double[3] marginal
        copy(self.pair.data + 2 * S, self.pair.data, S)
        add(self.pair.data + 2 * S, self.pair.data + S, 1, S)
        self.components.family.log_marginal_many(self.pair.data, 3, marginal)
        return (marginal[0] + marginal[1] - marginal[2]
                + self.weight_prior.log_split(self.components.totals.counts.data, n_occupied, a, b)
                + log((n_occupied - 1.0) / n_occupied * (in_a + in_b) * (in_a + in_b - 1) / (in_a * in_b)))

    cdef double weigh_partners(self, Py_ssize_t a, Py_ssize_t b) except -1 nogil:
        """How readily each cluster is picked to merge with a, whose totals (and b's) are in `pair`.

        Merging costs some likelihood and gains up to the entropy of the labels. The smaller the share
        of that entropy which is lost, the more the two overlap.
        """
        cdef Py_ssize_t S = self.components.S, n_slots = self.components.n_slots, slot, k = 0, i
        cdef double* totals = self.totals.reserve((2 * n_slots + 1) * S)
        cdef double* marginal = self.scores.reserve(2 * n_slots + 1)
        cdef double* counts = self.components.totals.counts.data
        cdef double* own
        cdef double share, entropy
        self.others.reserve(n_slots)
        clear(self.closeness.reserve(n_slots), n_slots)
        copy(totals, self.pair.data, S)
        for slot in range(n_slots):
            if counts[slot] > 0 and slot != a:
                own = totals + (2 * k + 1) * S
                if slot == b:
                    copy(own, self.pair.data + S, S)
                else:
                    self.components.totals.of_slot(slot, own)
                copy(own + S, own, S)
                add(own + S, totals, 1, S)
                self.others.data[k] = slot
                k += 1
        self.components.family.log_marginal_many(totals, 2 * k + 1, marginal)
        for i in range(k):
            slot = self.others.data[i]
            share = counts[a] / (counts[a] + counts[slot])
            entropy = -counts[a] * log(share) - counts[slot] * log(1 - share)
            share = (marginal[0] + marginal[2 * i + 1] - marginal[2 * i + 2]) / entropy
            self.closeness.data[slot] = exp(-8 * min(max(share, 0), 3))
        return total_of(self.closeness.data, n_slots)

    cdef int list_items(self, Py_ssize_t slot, int side) except -1 nogil:
        cdef Py_ssize_t most = self.n + self.n_kept + 1, count = self.n_items, i
        if self.bundles is not None:
            most += <Py_ssize_t>self.bundles.n_points
        cdef int64_t* who = self.who.reserve(most)
        self.side.reserve(most)
        count += simd.find_label(self.labels, self.n, <int32_t>slot, 0, who + count)
        for i in range(self.n_kept):
            if self.imputer.kept_slot.data[i] == slot:
                who[count] = self.n + i
                count += 1
        if self.bundles is not None:
            count += self.bundles.list_copies(slot, self.n + self.n_kept, who + count)
        for i in range(self.n_items, count):
            self.side.data[i] = side
        self.n_items = count
        return 0

    cdef void swap(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        self.who.data[i], self.who.data[j] = self.who.data[j], self.who.data[i]
        self.side.data[i], self.side.data[j] = self.side.data[j], self.side.data[i]

    cdef inline bint is_kept(self, Py_ssize_t who) noexcept nogil:
        return self.n <= who < self.n + self.n_kept

    cdef int load_items(self, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        """Put the statistics of these items into `items`, by row."""
        cdef Py_ssize_t S = self.components.S, n_kept = self.load_kept(start, stop), at = 0, stride, i, s, who
        cdef double* items = self.items.reserve((stop - start) * S)
        cdef const double* T
        for i in range(start, stop):
            who = self.who.data[i]
            if who < self.n:
                T, stride = self.T + who, self.n
            elif self.is_kept(who):
                T, stride = self.x_T.data + at, n_kept
                at += 1
            else:
                T, stride = self.bundles.T.data + (who - self.n - self.n_kept) * S, 1
            for s in range(S):
                items[s] = T[s * stride]
            items += S
        return 0

    cdef Py_ssize_t load_kept(self, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        """Put the statistics of the kept rejections among these items into `x_T`, and count them."""
        cdef Py_ssize_t d = self.components.family.dim, m = 0, at = 0, i, j
        for i in range(start, stop):
            m += self.is_kept(self.who.data[i])
        if m == 0:
            return 0
        cdef double* x = self.x.reserve(m * d)
        for i in range(start, stop):
            if self.is_kept(self.who.data[i]):
                for j in range(d):
                    x[j * m + at] = self.imputer.kept_x.data[(self.who.data[i] - self.n) * d + j]
                at += 1
        self.components.family.statistics(x, m, self.x_T.reserve(m * self.components.S))
        return m

    cdef double allocate(self, bint forced, double floor, bitgen_t* rng) except? -1 nogil:
        """Share the items between the first two, in random order, and return the log chance of the result.

        A forced allocation retraces the sides that they have, and gives up once it is under `floor`.
        The predictive densities are refreshed each time the parts have grown by an eighth.
        """
        cdef Py_ssize_t S = self.components.S, C = self.predictive.n_cache, start = 2, stop, i, side
        cdef double[2] size = [1, 1]
        cdef double log_chance = 0, chance = 1, odds
        cdef double* scores
        self.side.data[0], self.side.data[1] = 0, 1
        self.load_items(0, 2)
        copy(self.pair.data, self.items.data, 2 * S)
        while start < self.n_items and log_chance > floor:
            stop = min(start + 1 + start // 8, self.n_items)
            for i in range(start, stop):
                self.swap(i, i + random_index(rng, self.n_items - i))
            self.load_items(start, stop)
            for side in range(2):
                self.predictive.prepare(self.pair.data + side * S, self.caches.data + side * C)
            scores = self.scores.reserve(2 * (stop - start))
            self.predictive.predict(self.items.data, stop - start, self.pair.data, self.caches.data, 2, scores)
            for i in range(stop - start):
                odds = size[1] / size[0] * exp(min(max(scores[2 * i + 1] - scores[2 * i], -200), 200))
                if not forced:
                    self.side.data[start + i] = uniform(rng) * (1 + odds) > 1
                side = self.side.data[start + i]
                chance *= (odds if side else 1) / (1 + odds)
                if chance < 1e-100:
                    log_chance, chance = log_chance + log(chance), 1
                size[side] += 1
                add(self.pair.data + side * S, self.items.data + i * S, 1, S)
            log_chance, chance, start = log_chance + log(chance), 1, stop
        return log_chance

    cdef int commit(self, Py_ssize_t a, Py_ssize_t b, bitgen_t* rng) except -1 nogil:
        """Give side 0 to slot a and side 1 to slot b, each with new parameters and its weight still to draw."""
        cdef Py_ssize_t S = self.components.S, i, slot, who
        cdef double* observed = self.components.totals.observed.data
        cdef double* rejected = self.components.totals.rejected.data
        cdef double* n_observed = self.components.totals.n_observed.data
        cdef bint is_rejection
        self.weights.resize(self.components.n_slots)
        for i in range(2):
            slot = b if i else a
            clear(observed + slot * S, S)
            clear(rejected + slot * S, S)
            n_observed[slot] = 0
            self.weights.weight.data[slot] = 0
        self.load_items(0, self.n_items)
        for i in range(self.n_items):
            slot = b if self.side.data[i] else a
            who = self.who.data[i]
            if who < self.n:
                self.labels[who] = <int32_t>slot
                is_rejection = False
            elif self.is_kept(who):
                self.imputer.kept_slot.data[who - self.n] = slot
                is_rejection = True
            else:
                is_rejection = self.bundles.at(who - self.n - self.n_kept).rejected != 0
            add((rejected if is_rejection else observed) + slot * S, self.items.data + i * S, 1, S)
            n_observed[slot] += not is_rejection
        self.components.listed.data[0], self.components.listed.data[1] = a, b
        return self.components.draw_listed(2, POSTERIOR, rng)
