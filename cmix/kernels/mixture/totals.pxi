"""All that the parameters and the weights need to know of some rows. Totals add up."""

from cmix.numerics.buffers cimport Doubles, add, clear, copy, total_of


cdef class Totals:
    """`observed` totals each slot's rows and `rejected` its rejections, both in the family's S statistics.

    Where each component is truncated, rejections travel with their rows, in `observed`.
    """

    cdef Py_ssize_t S, n_slots
    cdef Doubles observed, rejected, n_observed
    # The points that the weights answer to, as `count` last found them.
    cdef Doubles counts

    def __init__(self, Py_ssize_t S):
        self.S = S
        self.observed, self.rejected, self.n_observed, self.counts = Doubles(), Doubles(), Doubles(), Doubles()

    def get_state(self):
        k = self.n_slots
        return {"observed": self.observed.array(k * self.S), "rejected": self.rejected.array(k * self.S),
                "n_observed": self.n_observed.array(k)}

    def set_state(self, state):
        k = len(state["n_observed"])
        self.resize(k)
        self.observed.assign(state["observed"], k * self.S)
        self.rejected.assign(state["rejected"], k * self.S)
        self.n_observed.assign(state["n_observed"], k)
        self.count()

    cdef int resize(self, Py_ssize_t n_slots) except -1 nogil:
        """Slots that this adds are empty."""
        cdef Py_ssize_t old = self.n_slots, added = n_slots - self.n_slots
        if added > 0:
            clear(self.observed.reserve(n_slots * self.S) + old * self.S, added * self.S)
            clear(self.rejected.reserve(n_slots * self.S) + old * self.S, added * self.S)
            clear(self.n_observed.reserve(n_slots) + old, added)
            clear(self.counts.reserve(n_slots) + old, added)
        self.n_slots = n_slots
        return 0

    cdef Py_ssize_t count(self) noexcept nogil:
        """Bring `counts` up to date, and return how many slots are occupied."""
        cdef Py_ssize_t k, n_occupied = 0
        for k in range(self.n_slots):
            self.counts.data[k] = self.n_observed.data[k] + self.rejected.data[k * self.S]
            n_occupied += self.counts.data[k] > 0
        return n_occupied

    cdef double n_rows(self) noexcept nogil:
        """The observations that belong to components."""
        return total_of(self.n_observed.data, self.n_slots)

    cdef double n_rejected(self) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.n_slots):
            total += self.rejected.data[k * self.S]
        return total

    cdef void of_slot(self, Py_ssize_t slot, double* out) noexcept nogil:
        """The totals of a slot's rows and rejections together."""
        copy(out, self.observed.data + slot * self.S, self.S)
        add(out, self.rejected.data + slot * self.S, 1, self.S)

    cdef void forget_rows(self) noexcept nogil:
        clear(self.observed.data, self.n_slots * self.S)
        clear(self.n_observed.data, self.n_slots)

    cdef void forget_rejections(self, const double* weight) noexcept nogil:
        """Those of the components that have a `weight`."""
        cdef Py_ssize_t k
        for k in range(self.n_slots):
            if weight[k] > 0:
                clear(self.rejected.data + k * self.S, self.S)

    cdef void forget_all(self) noexcept nogil:
        self.forget_rows()
        clear(self.rejected.data, self.n_slots * self.S)

    cdef void absorb(self, Totals other) noexcept nogil:
        add(self.observed.data, other.observed.data, 1, self.n_slots * self.S)
        add(self.rejected.data, other.rejected.data, 1, self.n_slots * self.S)
        add(self.n_observed.data, other.n_observed.data, 1, self.n_slots)
