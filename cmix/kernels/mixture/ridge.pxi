"""A Metropolis step on several components and their weights at once, which follows the ridge of their likelihood.

Let u be their free coordinates, r(u) the cells' standardised log probabilities, and J its Jacobian. The metric
G = damping + J'J is the data's information where they have any, and sets the length of a step where they have none.
A Langevin step v in that metric would leave a curved ridge. So the proposal is the point u + d at which

    damping d + J'(r(u + d) - r(u)) = G v.

That projects the step onto the graph of r. The map from d to v has the determinant det(damping + J(u)'J(u + d)) /
det G, whose numerator is the same on the way back, because the damping is a diagonal matrix that does not depend on u.
"""

from libc.math cimport INFINITY, exp, fabs, log, sqrt
from numpy.random cimport bitgen_t

from cmix.families._family cimport Coordinates
from cmix.numerics.buffers cimport Doubles, add, clear, copy, dot, total_of
from cmix.numerics.simd cimport simd
from cmix.numerics.streams cimport normal, uniform
from cmix.numerics.triangles cimport cholesky, invert_lower, log_diagonal, row_start

cdef enum:
    MOST_ITERATIONS = 14

# The share of the way to the mode that a step drifts. Its noise is such that it would keep a Gaussian exactly.
cdef double PULL = 0.5
# The step of a central difference, the residual at which a projection has converged, and how near it must come back.
cdef double NUDGE = 1e-5, CONVERGED = 1e-5, RETURNED = 1e-4
# The step of a second difference.
cdef double BEND = 1e-3
# A projection is given up once it has moved any coordinate so far.
cdef double FARTHEST = 8


cdef class Position:
    """Each component's coordinates are the family's, and then the log of its weight above the floor."""

    cdef Doubles u, theta, weight, log_weight, share
    cdef Doubles log_chances, log_terms, r
    # Of the parameters, with the Jacobian of the weights' coordinates.
    cdef double log_prior

    def __init__(self):
        self.u, self.theta, self.weight, self.log_weight, self.share = [Doubles() for _ in range(5)]
        self.log_chances, self.log_terms, self.r = Doubles(), Doubles(), Doubles()


cdef class RidgeStep:
    """The components keep their total weight, and each stays above `floor`."""

    cdef CellLikelihood cells
    cdef Coordinates coordinates
    cdef Position start, end, back
    # The components that move, the coordinates of each and of all, and the parameters of each.
    cdef Py_ssize_t k, width, size, P
    cdef double floor, spare, exponent
    cdef const double* log_others
    # At the position last linearised, with G = L L': J by coordinate, L's inverse and log determinant, and the drift.
    cdef Doubles jacobian, metric, whitener, gradient, drift
    cdef double log_root
    cdef Doubles damping, step, nudged, differences, broyden

    def __init__(self, CellLikelihood cells not None, Coordinates coordinates not None):
        self.cells, self.coordinates = cells, coordinates
        self.width, self.P = coordinates.size + 1, cells.family.n_parameters
        self.start, self.end, self.back = Position(), Position(), Position()
        self.jacobian, self.metric, self.whitener, self.gradient, self.drift = [Doubles() for _ in range(5)]
        self.damping, self.step, self.nudged, self.differences, self.broyden = [Doubles() for _ in range(5)]

    cdef int begin(self, const double* theta, const double* weight, Py_ssize_t k, double floor,
                   const double* log_others) except -1 nogil:
        """`log_others` is what all other components add to each term."""
        cdef Py_ssize_t c
        self.k, self.size, self.floor, self.log_others = k, k * self.width, floor, log_others
        self.spare = total_of(weight, k) - k * floor
        cdef double* u = self.start.u.reserve(self.size)
        for c in range(k):
            self.coordinates.to_free(theta + c * self.P, u + c * self.width)
            u[(c + 1) * self.width - 1] = log(weight[c] - floor)
        return 0

    cdef double propose(self, double damping, double exponent, bitgen_t* rng) except? 1 nogil:
        """Find `end`, and return the log of the Metropolis ratio but for the likelihood and the weights' prior.

        The drift takes that prior to be about the product of the weights to this `exponent`.
        """
        cdef Py_ssize_t j
        cdef double* step = self.step.reserve(self.size)
        self.exponent = exponent
        self.set_damping(damping, rng)
        for j in range(self.size):
            if not fabs(self.start.u.data[j]) < INFINITY:
                return -INFINITY
        self.evaluate(self.start)
        if not self.linearise(self.start):
            return -INFINITY
        for j in range(self.size):
            step[j] = self.drift.data[j] + sqrt(PULL * (2 - PULL)) * normal(rng)
        cdef double log_forward = self.log_proposal()
        if not (self.project(self.start, self.end) and self.linearise(self.end)):
            return -INFINITY
        self.step_between(self.end, self.start, step)
        return self.end.log_prior - self.start.log_prior + self.log_proposal() - log_forward

    cdef int set_damping(self, double least, bitgen_t* rng) except -1 nogil:
        """A coordinate that the prior holds more tightly gets the prior's curvature, as found at a fresh draw."""
        cdef Py_ssize_t S = self.cells.family.n_statistics, j
        cdef double* damping = self.damping.reserve(self.width)
        cdef double* u = self.nudged.reserve(self.width + self.P + S)
        cdef double* theta = u + self.width
        cdef double bend
        clear(theta + self.P, S)
        self.cells.family.update_many(theta + self.P, 1, theta, rng)
        self.coordinates.to_free(theta, u)
        for j in range(self.width - 1):
            bend = 2 * self.coordinates.from_free(u, theta)
            u[j] += BEND
            bend -= self.coordinates.from_free(u, theta)
            u[j] -= 2 * BEND
            bend -= self.coordinates.from_free(u, theta)
            u[j] += BEND
            bend /= BEND * BEND
            damping[j] = bend if least < bend < INFINITY else least
        damping[self.width - 1] = least
        return 0

    cdef int returns(self) except -1 nogil:
        """Whether the step back from `end` would be projected onto the start, and not fail or find another root."""
        cdef Py_ssize_t j
        if not self.project(self.end, self.back):
            return False
        for j in range(self.size):
            if not fabs(self.back.u.data[j] - self.start.u.data[j]) < RETURNED:
                return False
        return True

    cdef double log_proposal(self) noexcept nogil:
        cdef double square = 0
        cdef Py_ssize_t j
        for j in range(self.size):
            square += (self.step.data[j] - self.drift.data[j]) ** 2
        return -0.5 * square / (PULL * (2 - PULL)) - self.log_root

    cdef int evaluate(self, Position at) except -1 nogil:
        """All else from its coordinates."""
        cdef Py_ssize_t k = self.k, n = self.cells.n_terms, c
        cdef double* theta = at.theta.reserve(k * self.P)
        cdef double* share = at.share.reserve(k)
        at.log_prior = 0
        for c in range(k):
            at.log_prior += self.coordinates.from_free(at.u.data + c * self.width, theta + c * self.P)
            self.cells.log_chances(theta + c * self.P, at.log_chances.reserve(k * n) + c * n)
            share[c] = exp(at.u.data[(c + 1) * self.width - 1])
        cdef double total = total_of(share, k)
        for c in range(k):
            share[c] /= total
            at.log_prior += log(share[c])
            at.weight.reserve(k)[c] = self.floor + self.spare * share[c]
            at.log_weight.reserve(k)[c] = log(at.weight.data[c])
        simd.log_sums(self.log_others, at.log_chances.data, at.log_weight.data, k, n, at.log_terms.reserve(n))
        self.cells.standardise(at.log_terms.data, at.r.reserve(self.cells.n_cells))
        return 0

    cdef int linearise(self, Position at) except -1 nogil:
        """Find the metric and the drift there. False if rounding leaves no metric."""
        cdef Py_ssize_t D = self.size, n = self.cells.n_terms, i, j
        cdef double* J = self.jacobian.reserve(D * n)
        cdef double* G = self.metric.reserve(row_start(D))
        cdef double* gradient = self.gradient.reserve(D)
        self.differentiate(at, gradient)
        for i in range(D):
            gradient[i] += self.cells.log_likelihood(J + i * n)
            self.cells.standardise(J + i * n, J + i * n)
            for j in range(i + 1):
                G[row_start(i) + j] = simd.dot(J + i * n, J + j * n, self.cells.n_cells)
            G[row_start(i) + i] += self.damping.data[i % self.width]
        if not cholesky(G, D):
            return False
        self.log_root = log_diagonal(G, D)
        invert_lower(G, D, self.whitener.reserve(row_start(D)))
        for i in range(D):
            self.drift.reserve(D)[i] = PULL * dot(self.whitener.data + row_start(i), gradient, i + 1)
        return True

    cdef int differentiate(self, Position at, double* gradient) except -1 nogil:
        """Put the log terms' derivatives in `jacobian`, and the log prior's in `gradient`."""
        cdef Py_ssize_t n = self.cells.n_terms, c, i, j, last
        cdef double* above = self.differences.reserve(3 * n)
        cdef double* below = above + n
        cdef double* all_parts = below + n
        cdef double* part
        cdef double rise, all_pulls = 0
        clear(all_parts, n)
        for c in range(self.k):
            last = (c + 1) * self.width - 1
            part = self.jacobian.data + last * n
            for i in range(n):
                part[i] = at.log_weight.data[c] + at.log_chances.data[c * n + i] - at.log_terms.data[i]
            simd.exps(part, n)
            for j in range(c * self.width, last):
                rise = self.nudge(at, j, NUDGE, above) - self.nudge(at, j, -NUDGE, below)
                gradient[j] = rise / (2 * NUDGE)
                for i in range(n):
                    self.jacobian.data[j * n + i] = part[i] * (above[i] - below[i]) / (2 * NUDGE)
            rise = 1 - self.floor / at.weight.data[c]
            for i in range(n):
                part[i] *= rise
                all_parts[i] += part[i]
            gradient[last] = 1 + self.exponent * rise
            all_pulls += gradient[last]
        # What one component gains in weight, all lose in proportion.
        for c in range(self.k):
            last = (c + 1) * self.width - 1
            add(self.jacobian.data + last * n, all_parts, -at.share.data[c], n)
            gradient[last] -= at.share.data[c] * all_pulls
        return 0

    cdef double nudge(self, Position at, Py_ssize_t j, double by, double* log_chances) except? 1 nogil:
        """The log prior and the chances of a component, one of whose coordinates is changed."""
        cdef double* u = self.nudged.reserve(self.width + self.P)
        copy(u, at.u.data + j - j % self.width, self.width)
        u[j % self.width] += by
        cdef double log_prior = self.coordinates.from_free(u, u + self.width)
        self.cells.log_chances(u + self.width, log_chances)
        return log_prior

    cdef void step_between(self, Position origin, Position other, double* out) noexcept nogil:
        """L'v for the step v from the linearised `origin` that is projected onto `other`."""
        cdef Py_ssize_t m = self.cells.n_cells, j
        cdef double* change = self.differences.data
        copy(change, other.r.data, m)
        add(change, origin.r.data, -1, m)
        for j in range(self.size):
            out[j] = (self.damping.data[j % self.width] * (other.u.data[j] - origin.u.data[j])
                      + simd.dot(self.jacobian.data + j * self.cells.n_terms, change, m))
        for j in range(self.size - 1, -1, -1):
            out[j] = dot(self.whitener.data + row_start(j), out, j + 1)

    cdef int project(self, Position origin, Position found) except -1 nogil:
        """Solve for the end of `step`, by Broyden's method on L'd. False if that fails."""
        cdef Py_ssize_t D = self.size, j, _iteration
        cdef double* inverse = self.broyden.reserve(D * (D + 5))
        cdef double* move = inverse + D * D
        cdef double* residual = move + D
        cdef double* change = residual + D
        clear(inverse, D * D)
        for j in range(D):
            inverse[j * D + j], residual[j] = 1, -self.step.data[j]
        copy(found.u.reserve(D), origin.u.data, D)
        for _iteration in range(MOST_ITERATIONS):
            for j in range(D):
                move[j] = -dot(inverse + j * D, residual, D)
                add(found.u.data, self.whitener.data + row_start(j), move[j], j + 1)
            for j in range(D):
                if not fabs(found.u.data[j] - origin.u.data[j]) < FARTHEST:
                    return False
            self.evaluate(found)
            copy(change, residual, D)
            self.step_between(origin, found, residual)
            for j in range(D):
                residual[j] -= self.step.data[j]
                change[j] = residual[j] - change[j]
            if dot(residual, residual, D) < CONVERGED * CONVERGED:
                return True
            update_inverse(inverse, move, change, D, change + D)
        return False


cdef void update_inverse(double* inverse, const double* move, const double* change, Py_ssize_t D,
                         double* scratch) noexcept nogil:
    """Broyden's update of an inverse Jacobian, after a `move` that made this `change`. It uses 2 D of `scratch`."""
    cdef double* miss = scratch
    cdef double* along = scratch + D
    cdef Py_ssize_t j
    clear(along, D)
    for j in range(D):
        miss[j] = move[j] - dot(inverse + j * D, change, D)
        add(along, inverse + j * D, move[j], D)
    cdef double scale = 1 / dot(along, change, D)
    for j in range(D):
        add(inverse + j * D, along, scale * miss[j], D)
