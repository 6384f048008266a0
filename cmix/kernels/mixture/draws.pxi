"""A mixture's stored draws. Each is one record of scalars, and one more record, an *atom*, for each component."""

from libc.math cimport exp
from libc.stdint cimport int64_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, Integers, clear, copy
from cmix.numerics.streams cimport log_gamma_variate

import numpy as np

cdef struct Record:
    double n_atoms, n_clusters, concentration, discount, n_rejected
    # Since the last draw: how often the threshold bound, and the share of the rejections that went unimputed.
    double threshold_bound, unimputed

cdef struct Atom:
    double weight, n_observed


def draw_fields(n_selection, has_background, has_groups, n_hyper):
    """The names and sizes of a draw's numbers, in their order."""
    cdef Record record = Record(0, 0, 0, 0, 0, 0, 0)
    sizes = {"selection": n_selection, "background": has_background, "group_concentration": has_groups,
             "hyper": n_hyper}
    scalars = [(name, float) for name in <object>record]
    return np.dtype(scalars + [(name, float, (int(size),)) for name, size in sizes.items()])


def atom_fields(n_parameters, n_groups):
    """The same for an atom."""
    cdef Atom atom = Atom(0, 0)
    scalars = [(name, float) for name in <object>atom]
    return np.dtype(scalars + [("theta", float, (n_parameters,)), ("group_weight", float, (n_groups,))])


cdef class AtomWriter:
    """A draw has the occupied components, and some from the prior that stand for the remainder."""

    cdef Components components
    cdef Weights weights
    cdef Doubles atoms
    cdef Integers slots
    cdef Py_ssize_t n_atoms, width, theta_at, groups_at

    def __init__(self, Components components not None, Weights weights not None):
        self.components, self.weights = components, weights
        self.atoms, self.slots = Doubles(), Integers()
        fields = atom_fields(components.P, weights.n_groups)
        self.width = fields.itemsize // 8
        self.theta_at, self.groups_at = place_of(fields, "theta"), place_of(fields, "group_weight")

    def collect(self):
        atoms = self.atoms.array(self.n_atoms * self.width).reshape(-1, self.width)
        self.n_atoms = 0
        return atoms

    cdef Py_ssize_t write(self, bitgen_t* rng) except -1 nogil:
        """Append the present mixture, and return how many atoms it took."""
        cdef double shape = 1
        cdef Py_ssize_t n_spare = self.weights.prior.n_spare(self.components.totals.count(), self.weights.remainder,
                                                             &shape)
        cdef Py_ssize_t n = self.list_slots(n_spare)
        cdef double* atoms = self.atoms.reserve((self.n_atoms + n) * self.width) + self.n_atoms * self.width
        self.write_parameters(atoms, n, rng)
        self.write_weights(atoms, n, shape, rng)
        self.weights.write_groups(self.slots.data, atoms, n, atoms + self.groups_at, self.width, rng)
        self.n_atoms += n
        return n

    cdef Py_ssize_t list_slots(self, Py_ssize_t n_spare) except -1 nogil:
        """Each atom's slot, which is -1 for a spare one."""
        cdef int64_t* slots = self.slots.reserve(self.components.n_slots + n_spare)
        cdef Py_ssize_t n = 0, k
        for k in range(self.components.n_slots):
            if self.components.totals.counts.data[k] > 0 or self.weights.prior.n_fixed:
                slots[n] = k
                n += 1
        for k in range(n_spare):
            slots[n + k] = -1
        return n + n_spare

    cdef inline bint is_empty(self, Py_ssize_t atom) noexcept nogil:
        return self.slots.data[atom] < 0 or self.components.totals.counts.data[self.slots.data[atom]] == 0

    cdef int write_parameters(self, double* atoms, Py_ssize_t n, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t P = self.components.P, S = self.components.S, n_empty = 0, i
        for i in range(n):
            n_empty += self.is_empty(i)
        cdef double* from_prior = self.components.listed_theta.reserve(n_empty * P)
        clear(self.components.listed_totals.reserve(n_empty * S), n_empty * S)
        self.components.family.update_many(self.components.listed_totals.data, n_empty, from_prior, rng)
        for i in range(n):
            if self.is_empty(i):
                copy(atoms + i * self.width + self.theta_at, from_prior, P)
                from_prior += P
            else:
                copy(atoms + i * self.width + self.theta_at, self.components.theta.data + self.slots.data[i] * P, P)
        return 0

    cdef void write_weights(self, double* atoms, Py_ssize_t n, double shape, bitgen_t* rng) noexcept nogil:
        """The spare atoms share the remainder by a Dirichlet distribution of this shape."""
        cdef Py_ssize_t i, slot
        cdef double spare = 0
        cdef Atom* atom
        for i in range(n):
            atom, slot = <Atom*>(atoms + i * self.width), self.slots.data[i]
            if slot >= 0:
                atom[0] = Atom(self.weights.weight.data[slot], self.components.totals.n_observed.data[slot])
            else:
                atom[0] = Atom(max(exp(log_gamma_variate(rng, shape)), 1e-300), 0)
                spare += atom.weight
        for i in range(n):
            atom = <Atom*>(atoms + i * self.width)
            if self.slots.data[i] < 0:
                atom.weight = self.weights.remainder * (atom.weight / spare)


cdef Py_ssize_t place_of(fields, name) except -1:
    return fields.fields[name][1] // 8
