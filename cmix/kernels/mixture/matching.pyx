"""Matching the components of a draw to reference clusters, so that as many rows as possible keep their cluster."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cmix.numerics.buffers cimport doubles, integers

import numpy as np


cdef class Reference:
    """Each cluster's share of each of some weighted rows, as (cluster, row). Read-only, so threads share it.

    Shares below ``least`` are left out, so that a component meets only the clusters near it.
    """

    cdef object arrays
    cdef int64_t* starts
    cdef int64_t* clusters
    cdef double* amounts
    cdef Py_ssize_t width, n

    def __init__(self, shares, weight, double least):
        self.width, self.n = shares.shape
        rows, clusters = (np.array(part, dtype=np.int64) for part in np.nonzero(shares.T > least))
        starts, amounts = np.searchsorted(rows, np.arange(self.n + 1)), shares[clusters, rows] * weight[rows]
        self.arrays, self.starts = (starts, clusters, amounts), integers(starts, self.n + 1)
        self.clusters, self.amounts = integers(clusters, len(rows)), doubles(amounts, len(rows))

    def match(self, Py_ssize_t K, components, rows, shares):
        """A different cluster for each of K components, with the most rows in common, given their large shares."""
        cdef Py_ssize_t size = len(shares), k, e
        if K > self.width or (size and not (components.max() < K and rows.max() < self.n)):
            raise ValueError("the shares do not match the reference")
        cdef Assignment assignment = Assignment(K, self.width)
        scratch, chains = np.zeros(self.width), np.full(K + size, -1, dtype=np.int64)
        cdef double* overlap = doubles(scratch, self.width)
        cdef double* share = doubles(shares, size)
        cdef int64_t* component = integers(components, size)
        cdef int64_t* row = integers(rows, size)
        # Each component's shares are a linked list.
        cdef int64_t* last = integers(chains, K + size)
        cdef int64_t* before = last + K
        with nogil:
            for e in range(size):
                before[e], last[component[e]] = last[component[e]], e
            for k in range(K):
                self.link(last[k], before, row, share, overlap, assignment, k)
                assignment.insert(k)
        return assignment.completed()

    cdef void link(self, Py_ssize_t entry, const int64_t* before, const int64_t* row, const double* share,
                   double* overlap, Assignment assignment, Py_ssize_t k) noexcept nogil:
        """List the clusters that have rows in common with component k. ``overlap`` is 0 before and after."""
        cdef Py_ssize_t e, end = assignment.starts[k]
        cdef int64_t* targets = assignment.targets
        while entry >= 0:
            for e in range(self.starts[row[entry]], self.starts[row[entry] + 1]):
                targets[end] = self.clusters[e]
                end += overlap[self.clusters[e]] == 0
                overlap[self.clusters[e]] += share[entry] * self.amounts[e]
            entry = before[entry]
        for e in range(assignment.starts[k], end):
            assignment.gains[e], overlap[targets[e]] = overlap[targets[e]], 0
        assignment.starts[k + 1] = end


cdef class Assignment:
    """The matching of greatest gain on a sparse graph, by shortest augmenting paths (the Hungarian method).

    Component k may take the clusters targets[starts[k]:starts[k + 1]], or stay unmatched and gain nothing.
    The duals keep profit[k] + price[c] >= gain, with equality for a matched pair.
    """

    cdef object whole, real
    cdef Py_ssize_t K, width
    cdef int64_t* cluster_of
    cdef int64_t* owner
    cdef int64_t* source
    cdef int64_t* reached
    cdef int64_t* starts
    cdef int64_t* targets
    cdef double* profit
    cdef double* price
    cdef double* distance
    cdef double* gains

    def __init__(self, Py_ssize_t K, Py_ssize_t width):
        self.K, self.width = K, width
        self.whole = np.empty(5 * width + 2 + K * width, dtype=np.int64)
        self.real = np.empty(3 * width + K * width)
        self.whole[: 2 * width], self.whole[4 * width] = -1, 0
        self.real[: 2 * width], self.real[2 * width : 3 * width] = 0, np.inf
        cdef int64_t* whole = integers(self.whole, self.whole.size)
        cdef double* real = doubles(self.real, self.real.size)
        self.cluster_of, self.owner, self.source = whole, whole + width, whole + 2 * width
        self.reached, self.starts, self.targets = whole + 3 * width, whole + 4 * width, whole + 5 * width + 1
        self.profit, self.price, self.distance, self.gains = real, real + width, real + 2 * width, real + 3 * width

    cdef void insert(self, Py_ssize_t new) noexcept nogil:
        """Add a component along the cheapest path, which ends at a free cluster or by unmatching a component."""
        cdef Py_ssize_t k = new, released = new, n_reached = 0, n_settled = 0, e, c, nearest, free = -1
        cdef double length = 0, release = INFINITY, further
        for e in range(self.starts[new], self.starts[new + 1]):
            self.profit[new] = max(self.profit[new], self.gains[e] - self.price[self.targets[e]])
        while True:
            if length + self.profit[k] < release:
                release, released = length + self.profit[k], k
            for e in range(self.starts[k], self.starts[k + 1]):
                c = self.targets[e]
                # Rounding must not shorten the path to a cluster that is settled.
                further = length + max(self.profit[k] + self.price[c] - self.gains[e], 0.0)
                if further < min(self.distance[c], release):
                    if self.distance[c] == INFINITY:
                        self.reached[n_reached] = c
                        n_reached += 1
                    self.distance[c], self.source[c] = further, k
            nearest, length = -1, release
            for e in range(n_settled, n_reached):
                if self.distance[self.reached[e]] < length:
                    nearest, length = e, self.distance[self.reached[e]]
            if nearest < 0:
                break
            c = self.reached[nearest]
            if self.owner[c] < 0:
                free = c
                break
            self.reached[nearest], self.reached[n_settled] = self.reached[n_settled], c
            k, n_settled = self.owner[c], n_settled + 1
        self.profit[new] -= length
        for e in range(n_reached):
            c = self.reached[e]
            if e < n_settled:
                self.price[c] += length - self.distance[c]
                self.profit[self.owner[c]] -= length - self.distance[c]
            self.distance[c] = INFINITY
        if free < 0:
            free, self.cluster_of[released] = self.cluster_of[released], -1
        while free >= 0:
            k = self.owner[free] = self.source[free]
            c = self.cluster_of[k]
            self.cluster_of[k], free = free, c

    cdef completed(self):
        """Each component's cluster, where the unmatched take the first that are free."""
        clusters = self.whole[: self.K].copy()
        unmatched = np.flatnonzero(clusters < 0)
        clusters[unmatched] = np.flatnonzero(self.whole[self.width : 2 * self.width] < 0)[: len(unmatched)]
        return clusters


def match_in_order(overlap):
    """For each component of a (component, anchor) matrix its anchor, or -1: the best that keeps both in order."""
    cdef Py_ssize_t K = overlap.shape[0], G = overlap.shape[1], k, g
    table, anchors = np.zeros((K + 1, G + 1)), np.full(K, -1, dtype=np.int64)
    cdef double* gain = doubles(overlap, K * G)
    cdef double* best = doubles(table, table.size)
    cdef int64_t* anchor = integers(anchors, K)
    cdef double* before
    cdef double* after
    with nogil:
        for k in range(K):
            before, after = best + k * (G + 1), best + (k + 1) * (G + 1)
            for g in range(G):
                after[g + 1] = max(after[g], before[g + 1], before[g] + gain[k * G + g])
        g = G
        for k in range(K - 1, -1, -1):
            before, after = best + k * (G + 1), best + (k + 1) * (G + 1)
            while g and after[g] == after[g - 1]:
                g -= 1
            if g and after[g] > before[g]:
                g -= 1
                anchor[k] = g
    return anchors
