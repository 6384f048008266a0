"""Imputing the proposals that a rejection sampler would have thrown away.

Proposals are made in batches, ordered by component so that they vectorise. A batch is exchangeable, so
the one that passes the stopping point is put in a random order and read only that far.
"""

from libc.math cimport INFINITY, ceil, floor
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memmove, memset
from numpy.random cimport bitgen_t

from cmix.constraints._selector cimport Selector
from cmix.families._family cimport Family
from cmix.numerics.buffers cimport Doubles, Integers, clear, copy, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport binomial, multinomial, random_index, uniform

import numpy as np

from cmix.errors import RunawayError


cdef enum:
    # A component's progress when each is truncated.
    NEEDED, ALLOWED, PROPOSED, SERVED, OWNER, PROGRESS_SIZE


cdef class Imputer:
    """With `largest_count`, counts are imputed as a table of totals rather than one by one."""

    def __init__(self, Family family not None, Selector selector not None, double max_proposals,
                 bint keeps=False, double largest_count=-1):
        self.family, self.selector, self.max_proposals, self.keeps = family, selector, max_proposals, keeps
        self.proposer, self.largest_count = family.proposer(), largest_count
        self.count_table = CountTable(family, selector) if largest_count >= 0 and not keeps else None
        # Compiled parts want a batch that stays in cache, and Python ones few calls.
        self.batch_limit = max(16384 // family.dim, 512) if family.compiled and selector.compiled else 65536
        self.x, self.accepted, self.picked_x, self.picked_T = Doubles(), Doubles(), Doubles(), Doubles()
        self.plain_weight, self.progress, self.cells, self.kept_x = Doubles(), Doubles(), Doubles(), Doubles()
        self.counts, self.picked, self.kept_slot = Integers(), Integers(), Integers()
        self.members, self.starts, self.owners = Integers(), Integers(), Integers()
        self.alias, self.keep_chance = Integers(), Doubles()

    def get_state(self):
        return {"keeps": np.array([self.keeps], dtype=np.int64), "kept_slot": self.kept_slot.array(self.n_kept),
                "kept_x": self.kept_x.array(self.n_kept * self.family.dim)}

    def set_state(self, state, Py_ssize_t n_slots):
        slots = state["kept_slot"]
        if len(slots) and not np.all((slots >= 0) & (slots < n_slots)):
            raise ValueError("a rejection belongs to no component")
        self.kept_x.assign(state["kept_x"], len(slots) * self.family.dim)
        self.keeps, self.n_kept = state["keeps"].item(), len(slots)
        for i, slot in enumerate(slots.tolist()):
            self.kept_slot.reserve(self.n_kept)[i] = slot

    cdef int runaway(self, double proposed, double accepted) except -1 with gil:
        if accepted > 0.5 * proposed:
            raise RunawayError(
                f"{proposed:,.0f} proposals gave only {proposed - accepted:,.0f} rejections, too few to impute "
                "them all. Check that n_rejected belongs to this constraint, or raise max_proposals")
        raise RunawayError(
            f"the rejection sampler ran away: one sweep made {proposed:,.0f} proposals and only "
            f"{accepted:,.0f} were accepted, so almost all of the model's mass has left the constraint. Set a "
            "finite threshold (such as threshold=1), use truncate='mixture', or choose a prior that keeps the "
            "components near the data. If the mass really is that small, raise max_proposals")

    cdef int propose(self, const double* theta, Py_ssize_t k, Py_ssize_t n, const double* parameters,
                     bitgen_t* rng) except -1 nogil:
        """Draw `counts` points from each component, n in all, and decide the fate of each."""
        cdef double* accepted = self.accepted.reserve(n)
        cdef Py_ssize_t i
        self.proposer.propose(theta, self.counts.data, k, n, self.x.reserve(n * self.family.dim), rng)
        self.selector.probability(self.x.data, n, parameters, accepted)
        if not self.selector.hard:
            for i in range(n):
                accepted[i] = uniform(rng) < accepted[i]
        self.picked.reserve(n + 8)
        return 0

    cdef int gather(self, Py_ssize_t n, Py_ssize_t n_picked) except -1 nogil:
        """The points and statistics of the picked proposals."""
        cdef double* x = self.picked_x.reserve(n_picked * self.family.width())
        cdef Py_ssize_t i, j
        for j in range(self.family.width()):
            for i in range(n_picked):
                x[j * n_picked + i] = self.x.data[j * n + self.picked.data[i]]
        return self.family.statistics(x, n_picked, self.picked_T.reserve(n_picked * self.family.n_statistics))

    cdef Py_ssize_t find_accepted(self, const double* theta, Py_ssize_t size, Py_ssize_t most,
                                  const double* parameters, bitgen_t* rng) except -1 nogil:
        """Make `size` proposals from one component, gather at most `most` accepted ones, and count them."""
        cdef Py_ssize_t found = 0, i
        self.counts.reserve(1)[0] = size
        self.propose(theta, 1, size, parameters, rng)
        for i in range(size):
            self.picked.data[found] = i
            found += self.accepted.data[i] != 0
        found = min(found, most)
        self.gather(size, found)
        return found

    cdef int keep(self, Py_ssize_t n, Py_ssize_t n_picked) except -1 nogil:
        """Append the picked proposals to the kept ones, as rejections of slot 0."""
        cdef Py_ssize_t d = self.family.dim
        cdef double* kept = self.kept_x.reserve((self.n_kept + n_picked) * d) + self.n_kept * d
        simd.copy_points(d, self.x.data, n, self.picked.data, n_picked, kept)
        memset(self.kept_slot.reserve(self.n_kept + n_picked) + self.n_kept, 0, n_picked * sizeof(int64_t))
        self.n_kept += n_picked
        return 0

    cdef void forget(self, const double* active_weight) noexcept nogil:
        """Drop the kept rejections of the active components."""
        cdef Py_ssize_t d = self.family.dim, n_kept = self.n_kept, start = 0, stop, n = 0
        cdef int64_t* slot = self.kept_slot.data
        cdef double* kept = self.kept_x.data
        while start < n_kept:
            stop = start
            while stop < n_kept and active_weight[slot[stop]] == 0:
                stop += 1
            memmove(kept + n * d, kept + start * d, (stop - start) * d * sizeof(double))
            memmove(slot + n, slot + start, (stop - start) * sizeof(int64_t))
            n, start = n + stop - start, stop
            while start < n_kept and active_weight[slot[start]] != 0:
                start += 1
        self.n_kept = n

    cdef double tabulate(self, const double* theta, const double* weight, Py_ssize_t k,
                         const double* parameters) except -1 nogil:
        """Fill `cells` with the chance of a rejection at each (component, value), and return their sum.

        A component that reaches beyond the table stays in `plain_weight`, to be drawn point by point.
        """
        cdef Py_ssize_t S = self.family.n_statistics, size, c, i
        cdef double* eta = self.progress.reserve(S)
        cdef double* cells
        self.count_table.cover(self.family.lower, min(1.5 * self.largest_count + 40, self.family.upper), parameters)
        size = self.count_table.size
        clear(self.cells.reserve(k * size), k * size)
        for c in range(k):
            if weight[c] > 0:
                cells = self.cells.data + c * size
                self.family.natural_many(theta + c * self.family.n_parameters, 1, eta)
                self.count_table.log_pmf(eta, 0, size, cells)
                simd.exps(cells, size)
                if total_of(cells, size) > 1 - 1e-11:
                    self.plain_weight.data[c] = 0
                for i in range(size):
                    cells[i] *= (weight[c] - self.plain_weight.data[c]) * (1 - self.count_table.probability.data[i])
        return total_of(self.cells.data, k * size)

    cdef int lay_alias(self, Py_ssize_t k, double rest) except -1 nogil:
        """Walker's alias table for the plain weights, with the rest as one more outcome."""
        cdef double* chance = self.keep_chance.reserve(k + 1)
        cdef int64_t* alias = self.alias.reserve(k + 1)
        # The outcomes that are short of their cell stack up from the bottom, the others from the top.
        cdef int64_t* stack = self.members.reserve(k + 1)
        cdef Py_ssize_t n_short = 0, tall = k + 1, c, giver
        for c in range(k + 1):
            chance[c], alias[c] = (k + 1) * (self.plain_weight.data[c] if c < k else rest), k
            if chance[c] < 1:
                stack[n_short], n_short = c, n_short + 1
            else:
                tall -= 1
                stack[tall] = c
        while n_short and tall <= k:
            c, giver = stack[n_short - 1], stack[tall]
            alias[c] = giver
            chance[giver] -= 1 - chance[c]
            if chance[giver] < 1:
                stack[n_short - 1], tall = giver, tall + 1
            else:
                n_short -= 1
        return 0

    cdef void share_out(self, Py_ssize_t size, Py_ssize_t k, bitgen_t* rng) noexcept nogil:
        """Multinomial counts: by one binomial for each component, or one look-up for each proposal."""
        cdef int64_t* counts = self.counts.data
        cdef const int64_t* alias = self.alias.data
        cdef const double* chance = self.keep_chance.data
        cdef Py_ssize_t c, _proposal
        cdef double point
        if size > 15 * k:
            multinomial(rng, size, self.plain_weight.data, k, 1, counts)
            return
        memset(counts, 0, (k + 1) * sizeof(int64_t))
        for _proposal in range(size):
            point = uniform(rng) * (k + 1)
            c = <Py_ssize_t>point
            counts[c + (point - c >= chance[c]) * (alias[c] - c)] += 1

    cdef double impute_mixture(self, const double* theta, const double* weight, Py_ssize_t k,
                               const double* parameters, double needed, double allowed, double* totals,
                               bitgen_t* rng) except -1 nogil:
        """Propose from the mixture until `needed` acceptances or `allowed` rejections, and return the share of
        those acceptances that it did not reach.

        Each rejection is added to its component's totals. What the weights leave of 1 belongs to
        components that keep their rejections this sweep, and a proposal from those counts as accepted.
        """
        cdef double proposed = 0, accepted = 0, expected, tabulated = 0, wanted = needed, plain, limit
        cdef Py_ssize_t size, n, c, i, n_picked, n_tabled, all_tabled = 0, n_good, n_bad, n_taken
        cdef bint discarded
        self.counts.reserve(k + 1)
        copy(self.plain_weight.reserve(k), weight, k)
        if self.count_table is not None:
            tabulated = self.tabulate(theta, weight, k, parameters)
        plain = total_of(self.plain_weight.data, k)
        self.lay_alias(k, max(1 - plain, 0))
        limit = self.batch_limit / max(plain, 1e-9)
        while needed > 0 and allowed > 0:
            if proposed > self.max_proposals:
                self.runaway(proposed, accepted)
            # Aim just short of the end, so that only a small last batch has to be put in order.
            expected = min(needed * (proposed + 1) / (accepted + 1),
                           allowed * (proposed + 1) / (proposed - accepted + 1))
            expected = 0.95 * expected if expected > 400 else 1.3 * expected + 4
            size = <Py_ssize_t>min(max(expected, min(needed, allowed)), limit)
            self.share_out(size, k, rng)
            n = 0
            for c in range(k):
                n += self.counts.data[c]
            self.propose(theta, k, n, parameters, rng)
            n_picked = self.pick_rejected(k)
            n_tabled = binomial(rng, size - n, tabulated / (1 - plain))
            n_bad = n_picked + n_tabled
            n_good = size - n_bad
            proposed, accepted = proposed + size, accepted + n_good
            if n_good < needed and n_bad <= allowed:
                needed, allowed = needed - n_good, allowed - n_bad
            else:
                n_taken = 0
                while needed > 0 and allowed > 0:
                    if uniform(rng) * (n_good + n_bad - n_taken) < n_good:
                        n_good, needed = n_good - 1, needed - 1
                    else:
                        n_taken, allowed = n_taken + 1, allowed - 1
                # Those that came after the stopping point are discarded.
                for i in range(n_picked):
                    discarded = uniform(rng) * (n_bad - i) >= n_taken
                    self.accepted.data[self.picked.data[i]] = discarded
                    n_taken -= not discarded
                n_picked, n_tabled = self.pick_rejected(k), n_taken
            all_tabled += n_tabled
            self.add_rejections(k, n, n_picked, totals)
        if all_tabled:
            add_tabled(self, k, all_tabled, tabulated, totals, rng)
        return needed / wanted if 0 < needed < INFINITY else 0

    cdef Py_ssize_t pick_rejected(self, Py_ssize_t k) except -1 nogil:
        """Pick the batch's rejections, and count them. Component c's are picked[starts[c]:starts[c + 1]]."""
        cdef int64_t* starts = self.starts.reserve(k + 1)
        cdef Py_ssize_t c, first = 0
        starts[0] = 0
        for c in range(k):
            starts[c + 1] = starts[c]
            if self.counts.data[c]:
                starts[c + 1] += simd.find_zeros(self.accepted.data + first, self.counts.data[c], first,
                                                 self.picked.data + starts[c])
            first += self.counts.data[c]
        return starts[k]

    cdef int add_rejections(self, Py_ssize_t k, Py_ssize_t n, Py_ssize_t n_picked, double* totals) except -1 nogil:
        cdef Py_ssize_t S = self.family.n_statistics, c, i
        cdef const int64_t* starts = self.starts.data
        cdef int64_t* slot
        if self.keeps:
            self.keep(n, n_picked)
            slot = self.kept_slot.data + self.n_kept - n_picked
            for c in range(k):
                for i in range(starts[c], starts[c + 1]):
                    slot[i] = c
        if not self.proposer.add_rejected(self.x.data, self.accepted.data, self.counts.data, k, n, totals):
            self.gather(n, n_picked)
            for c in range(k):
                if starts[c + 1] > starts[c]:
                    simd.add_sums(self.picked_T.data + starts[c], n_picked, starts[c + 1] - starts[c], S,
                                  totals + c * S)
        return 0

    cdef int list_members(self, const int32_t* labels, Py_ssize_t n, Py_ssize_t k) except -1 nogil:
        """The rows of component c are members[starts[c]:starts[c + 1]]."""
        cdef int64_t* starts = self.starts.reserve(k + 2)
        cdef int64_t* members = self.members.reserve(n)
        cdef Py_ssize_t i
        memset(starts, 0, (k + 2) * sizeof(int64_t))
        for i in range(n):
            if labels[i] >= 0:
                starts[labels[i] + 2] += 1
        for i in range(k):
            starts[i + 2] += starts[i + 1]
        for i in range(n):
            if labels[i] >= 0:
                members[starts[labels[i] + 1]] = i
                starts[labels[i] + 1] += 1
        return 0

    cdef Py_ssize_t read_stream(self, Py_ssize_t c, Py_ssize_t at, Py_ssize_t n_picked,
                                bitgen_t* rng) noexcept nogil:
        """Give each run of component c's rejections to a row, picked at random from those without one."""
        cdef double* progress = self.progress.data + c * PROGRESS_SIZE
        cdef int64_t* waiting
        cdef Py_ssize_t i, pick, needed = <Py_ssize_t>progress[NEEDED], owner = <Py_ssize_t>progress[OWNER]
        for i in range(at, at + self.counts.data[c]):
            if self.accepted.data[i] != 0:
                needed, owner = needed - 1, -1
                if needed == 0:
                    break
                continue
            if owner < 0:
                waiting = self.members.data + self.starts.data[c] + <Py_ssize_t>progress[SERVED]
                pick = random_index(rng, self.members.data + self.starts.data[c + 1] - waiting)
                owner, waiting[pick] = waiting[pick], waiting[0]
                progress[SERVED] += 1
            self.picked.data[n_picked], self.owners.data[n_picked] = i, owner
            n_picked += 1
            progress[ALLOWED] -= 1
            if progress[ALLOWED] <= 0:
                break
        progress[NEEDED], progress[OWNER] = needed, owner
        progress[PROPOSED] += self.counts.data[c]
        return n_picked

    cdef double impute_components(self, const double* theta, Py_ssize_t k, const double* parameters,
                                  const int32_t* labels, Py_ssize_t n, double threshold, double* T,
                                  bitgen_t* rng) except -1 nogil:
        """Add to each row's statistics the rejections that its own component made before it.

        A component stops at `threshold` rejections for each of its rows. Returns how many rows went short.
        """
        cdef double* progress = self.progress.reserve(k * PROGRESS_SIZE)
        cdef double* own
        cdef double size, proposed = 0, unfinished, wanted
        cdef Py_ssize_t c, i, s, total, at, n_picked
        self.list_members(labels, n, k)
        self.counts.reserve(k)
        self.n_kept = 0
        for c in range(k):
            own, size = progress + c * PROGRESS_SIZE, self.starts.data[c + 1] - self.starts.data[c]
            own[NEEDED], own[PROPOSED], own[SERVED], own[OWNER] = size, 0, 0, -1
            own[ALLOWED] = floor(threshold * size + uniform(rng)) if threshold < INFINITY else INFINITY
        while True:
            total, unfinished = 0, 0
            for c in range(k):
                own, size = progress + c * PROGRESS_SIZE, self.starts.data[c + 1] - self.starts.data[c]
                wanted = ceil(own[NEEDED] * (1.1 * own[PROPOSED] + 1) / (size - own[NEEDED] + 1))
                wanted = min(wanted, own[NEEDED] + own[ALLOWED], <double>(self.batch_limit - total))
                self.counts.data[c] = <int64_t>wanted if own[ALLOWED] > 0 else 0
                total += self.counts.data[c]
                unfinished += own[NEEDED]
            if total == 0:
                return unfinished
            if proposed > self.max_proposals:
                self.runaway(proposed, n - unfinished)
            self.propose(theta, k, total, parameters, rng)
            self.owners.reserve(total)
            proposed += total
            at = n_picked = 0
            for c in range(k):
                n_picked = self.read_stream(c, at, n_picked, rng)
                at += self.counts.data[c]
            self.gather(total, n_picked)
            for s in range(self.family.n_statistics):
                for i in range(n_picked):
                    T[s * n + self.owners.data[i]] += self.picked_T.data[s * n_picked + i]
            if self.keeps:
                self.keep(total, n_picked)


cdef int add_tabled(Imputer imputer, Py_ssize_t k, Py_ssize_t n, double total, double* totals,
                    bitgen_t* rng) except -1 nogil:
    """Share n rejections among the cells of the table."""
    cdef Py_ssize_t S = imputer.family.n_statistics, size = imputer.count_table.size, cell, s
    cdef int64_t* tally = imputer.owners.reserve(k * size)
    multinomial(rng, n, imputer.cells.data, k * size, total, tally)
    for cell in range(k * size):
        if tally[cell] == 0:
            continue
        for s in range(S):
            totals[cell // size * S + s] += tally[cell] * imputer.count_table.T.data[s * size + cell % size]
    return 0
