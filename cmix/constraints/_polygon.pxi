"""Point in polygon, at a cost that does not depend on the number of vertices.

A grid covers the region. A cell that no edge comes near answers at once. Any other cell knows whether
its anchor point is inside, and counts the crossings of its own few edges on the way from there.
All lengths are in cells.
"""

from libc.math cimport M_PI, ceil, cos, exp, log, sin, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport calloc, free

from cmix.constraints._selector cimport Selector
from cmix.numerics.buffers cimport Doubles, Integers, doubles, integers
from cmix.numerics.streams cimport Stream, open_stream, uniform

import numpy as np


cdef enum:
    INSIDE = 1
    NEAR_EDGE = 2

# Irrational, so that no anchor lies on an edge drawn between round coordinates.
cdef double ANCHOR_X = 0.41421356237309515, ANCHOR_Y = 0.5772156649015329


cdef class Grid:
    """Read-only once built, so that threads share it."""

    cdef readonly Py_ssize_t size
    cdef double[2] origin, per_unit, tolerance
    cdef uint8_t* state
    cdef int32_t* listed
    cdef Integers starts
    cdef Doubles edges

    def __init__(self, edges, tolerance):
        """`edges` has one (start, end) pair of points a row, and `tolerance` one length for each axis."""
        lower, upper = edges.min(axis=(0, 1)) - 2 * tolerance, edges.max(axis=(0, 1)) + 2 * tolerance
        length = (np.abs(edges[:, 1] - edges[:, 0]) / (upper - lower)).sum()
        # A query meets (length * size + edges) / size^2 edges on average: keep that near a tenth.
        self.size = int(np.clip(min(max(12 * length, 4 * len(edges) ** 0.5), 4e7 / length), 128, 2048))
        per_unit = self.size / (upper - lower)
        self.origin, self.per_unit, self.tolerance = lower, per_unit, tolerance * per_unit
        self.edges, self.starts = Doubles((edges - lower) * per_unit), Integers()
        self.state = <uint8_t*>calloc(self.size * self.size, 1)
        if self.state == NULL:
            raise MemoryError()
        self.mark_anchors(len(edges))
        self.list_edges(len(edges))

    def near_edge(self):
        """Whether an edge comes near each cell, as (row, column)."""
        return (np.frombuffer(self.state[:self.size * self.size], np.uint8) >= NEAR_EDGE).reshape(self.size, -1)

    def __dealloc__(self):
        free(self.state)
        free(self.listed)

    cdef void mark_anchors(self, Py_ssize_t n_edges) noexcept:
        """Along each row of anchors, every edge that is crossed swaps inside and outside."""
        cdef Py_ssize_t e, row, column
        cdef double* edge
        cdef double x
        for e in range(n_edges):
            edge = self.edges.data + 4 * e
            for row in range(<Py_ssize_t>ceil(min(edge[1], edge[3]) - ANCHOR_Y),
                             <Py_ssize_t>ceil(max(edge[1], edge[3]) - ANCHOR_Y)):
                x = edge[0] + (edge[2] - edge[0]) * (row + ANCHOR_Y - edge[1]) / (edge[3] - edge[1])
                column = max(<Py_ssize_t>ceil(x - ANCHOR_X), 0)
                if column < self.size:
                    self.state[row * self.size + column] ^= INSIDE
        for row in range(self.size):
            for column in range(1, self.size):
                self.state[row * self.size + column] ^= self.state[row * self.size + column - 1]

    cdef int list_edges(self, Py_ssize_t n_edges) except -1:
        cdef Py_ssize_t e, cell, cells = self.size * self.size
        cdef int64_t* starts = self.starts.reserve(cells + 1)
        for e in range(n_edges):
            self.visit_cells(e)
        for cell in range(cells):
            starts[cell + 1] += starts[cell]
        self.listed = <int32_t*>calloc(starts[cells] + 1, sizeof(int32_t))
        if self.listed == NULL:
            raise MemoryError()
        for e in range(n_edges):
            self.visit_cells(e)
        return 0

    cdef void visit_cells(self, Py_ssize_t e) noexcept:
        """Count the edge in each cell that it comes near, or list it there once there is room."""
        cdef double* edge = self.edges.data + 4 * e
        cdef double low = min(edge[1], edge[3]), high = max(edge[1], edge[3]), a, b, run
        cdef double reach_x = 1.5 * self.tolerance[0], reach_y = 1.5 * self.tolerance[1]
        cdef Py_ssize_t row, cell
        for row in range(self.index(low - reach_y), self.index(high + reach_y) + 1):
            a, b = edge[0], edge[2]
            if high > low:
                run = edge[2] - edge[0]
                a = edge[0] + run * ((min(max(row - reach_y, low), high) - edge[1]) / (edge[3] - edge[1]))
                b = edge[0] + run * ((min(max(row + 1 + reach_y, low), high) - edge[1]) / (edge[3] - edge[1]))
            for cell in range(row * self.size + self.index(min(a, b) - reach_x),
                              row * self.size + self.index(max(a, b) + reach_x) + 1):
                if self.listed == NULL:
                    self.starts.data[cell] += 1
                    self.state[cell] |= NEAR_EDGE
                else:
                    self.starts.data[cell] -= 1
                    self.listed[self.starts.data[cell]] = <int32_t>e

    cdef inline Py_ssize_t index(self, double position) noexcept:
        return min(max(<Py_ssize_t>position, 0), self.size - 1)


cdef bint exactly_inside(Grid grid, Py_ssize_t cell, double x, double y) noexcept nogil:
    cdef double from_x = <Py_ssize_t>x + ANCHOR_X, from_y = <Py_ssize_t>y + ANCHOR_Y
    cdef bint inside = grid.state[cell] & INSIDE
    cdef const double* e
    cdef Py_ssize_t i
    for i in range(grid.starts.data[cell], grid.starts.data[cell + 1]):
        e = grid.edges.data + 4 * grid.listed[i]
        if (is_left(from_x, from_y, x, y, e[0], e[1]) != is_left(from_x, from_y, x, y, e[2], e[3])
                and is_left(e[0], e[1], e[2], e[3], x, y) != is_left(e[0], e[1], e[2], e[3], from_x, from_y)):
            inside = not inside
    if inside:
        return True
    for i in range(grid.starts.data[cell], grid.starts.data[cell + 1]):
        if touches(grid.edges.data + 4 * grid.listed[i], x, y, grid.tolerance[1] / grid.tolerance[0],
                   grid.tolerance[1]):
            return True
    return False


cdef inline bint is_left(double ax, double ay, double bx, double by, double x, double y) noexcept nogil:
    return (bx - ax) * (y - ay) > (by - ay) * (x - ax)


cdef inline bint touches(const double* e, double x, double y, double aspect, double reach) noexcept nogil:
    cdef double dx = (e[2] - e[0]) * aspect, dy = e[3] - e[1], along
    x, y = (x - e[0]) * aspect, y - e[1]
    along = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0), 1)
    x, y = x - along * dx, y - along * dy
    return x * x + y * y <= reach * reach


cdef class PolygonKernel(Selector):
    cdef Grid grid

    def __init__(self, Grid grid not None):
        self.grid = grid

    cdef int probability(self, const double* x, Py_ssize_t n, const double* parameters,
                         double* out) except -1 nogil:
        cdef Py_ssize_t size = self.grid.size, i, cell
        cdef double left = self.grid.origin[0], bottom = self.grid.origin[1], limit = size, u, v
        cdef double per_x = self.grid.per_unit[0], per_y = self.grid.per_unit[1]
        cdef const uint8_t* states = self.grid.state
        cdef uint8_t state
        cdef bint within
        for i in range(n):
            u, v = (x[i] - left) * per_x, (x[n + i] - bottom) * per_y
            # Branch-free, because proposals fall on and off the grid at random.
            within = (u >= 0) & (u < limit) & (v >= 0) & (v < limit)
            u, v = u if u > 0 else 0, v if v > 0 else 0
            u, v = u if u < limit else 0, v if v < limit else 0
            cell = <Py_ssize_t>v * size + <Py_ssize_t>u
            state = states[cell] * within
            out[i] = exactly_inside(self.grid, cell, u, v) if state & NEAR_EDGE else state
        return 0


cdef enum:
    REPEATS = 2

# Successive points turn by the golden angle.
cdef double TURN_COS = cos(M_PI * (3 - sqrt(5))), TURN_SIN = sin(M_PI * (3 - sqrt(5)))


cdef struct Ellipse:
    # A Gaussian's mean and Cholesky factor, in cells.
    double x, y, a, b, c
    # No edge lies within this squared Mahalanobis distance, and `tail` of the mass lies beyond it.
    double square, tail
    bint inside


cdef class GaussianMasses:
    """The masses of Gaussians in a polygon. Read-only, so that threads share it.

    All the mass of an ellipse that holds no edge is on the side of its centre, so only what lies beyond is sampled.
    """

    cdef Grid grid
    cdef Doubles clearance
    cdef Py_ssize_t step, size

    def __init__(self, Grid grid not None):
        from scipy import ndimage

        self.grid, self.step = grid, (grid.size + 511) // 512
        starts = np.arange(0, grid.size, self.step)
        near = np.logical_or.reduceat(np.logical_or.reduceat(grid.near_edge(), starts), starts, axis=1)
        # The gap between two squares is the distance from the centre of one to that of the other's nearest neighbour.
        gaps = ndimage.distance_transform_edt(~ndimage.binary_dilation(near, np.ones((3, 3))))
        self.size, self.clearance = len(starts), Doubles(self.step * gaps)

    cdef inline bint holds(self, double x, double y) noexcept nogil:
        if not (0 <= x < self.grid.size and 0 <= y < self.grid.size):
            return False
        cdef Py_ssize_t cell = <Py_ssize_t>y * self.grid.size + <Py_ssize_t>x
        cdef uint8_t state = self.grid.state[cell]
        return exactly_inside(self.grid, cell, x, y) if state & NEAR_EDGE else state

    cdef void measure(self, Ellipse* e) noexcept nogil:
        cdef double limit = self.grid.size - 1e-9, x = min(max(e.x, 0), limit), y = min(max(e.y, 0), limit)
        cdef double gap = self.clearance.data[<int>(y / self.step) * self.size + <int>(x / self.step)]
        cdef double half = (e.a * e.a + e.b * e.b + e.c * e.c) / 2
        cdef double widest = half + sqrt(max(half * half - e.a * e.a * e.c * e.c, 0))
        e.square = (gap * gap + (e.x - x) * (e.x - x) + (e.y - y) * (e.y - y)) / (widest + 1e-300)
        e.tail, e.inside = exp(-e.square / 2) if e.square < 80 else 0, self.holds(e.x, e.y)

    cdef double share_beyond(self, const Ellipse* e, Py_ssize_t n, double shift, double angle) noexcept nogil:
        """The share of n points beyond the ellipse, on a spiral of equal masses, that the polygon holds."""
        cdef Py_ssize_t i, count = 0
        cdef double u = cos(angle), v = sin(angle), radius, each = 1.0 / n
        for i in range(n):
            radius = sqrt(e.square - 2 * log((i + shift) * each))
            count += self.holds(e.x + radius * e.a * u, e.y + radius * (e.b * u + e.c * v))
            u, v = u * TURN_COS - v * TURN_SIN, u * TURN_SIN + v * TURN_COS
        return count / <double>n

    def of(self, center, scale, theta, weight, offsets, seeds, double points):
        """Each component's mass, and the standard error of each draw's weighted total, from about so many points.

        A row of ``theta`` is the mean and packed Cholesky factor of (x - center) / scale.
        """
        cdef Py_ssize_t n_draws = len(seeds), m = len(theta), draw, k, n, r
        cdef double per_x = scale[0] * self.grid.per_unit[0], per_y = scale[1] * self.grid.per_unit[1]
        cdef double x = (center[0] - self.grid.origin[0]) * self.grid.per_unit[0]
        cdef double y = (center[1] - self.grid.origin[1]) * self.grid.per_unit[1]
        cdef double need, doubt, shift
        cdef double[REPEATS] share
        cdef Stream stream
        masses, variances = np.empty(m), np.zeros(n_draws)
        space = np.empty(np.diff(offsets).max() * sizeof(Ellipse) // sizeof(double))
        cdef const double* t = doubles(theta, 5 * m)
        cdef const double* w = doubles(weight, m)
        cdef const int64_t* first = integers(offsets, n_draws + 1)
        cdef const int64_t* keys = integers(seeds, n_draws)
        cdef double* mass = doubles(masses, m)
        cdef double* variance = doubles(variances, n_draws)
        cdef Ellipse* ellipses = <Ellipse*>doubles(space, space.size)
        cdef Ellipse* e
        with nogil:
            for draw in range(n_draws):
                open_stream(&stream, keys[draw], 0, 1)
                need = 1e-300
                for k in range(first[draw], first[draw + 1]):
                    e = ellipses + k - first[draw]
                    e.x, e.y = x + per_x * t[5 * k], y + per_y * t[5 * k + 1]
                    e.a, e.b, e.c = per_x * t[5 * k + 2], per_y * t[5 * k + 3], per_y * t[5 * k + 4]
                    self.measure(e)
                    need += w[k] * e.tail
                for k in range(first[draw], first[draw + 1]):
                    e = ellipses + k - first[draw]
                    doubt, mass[k] = w[k] * e.tail, e.inside
                    if doubt > 1e-8 * need:
                        n = 1 + <Py_ssize_t>(points / REPEATS * doubt / need)
                        for r in range(REPEATS):
                            shift = uniform(&stream.bitgen)
                            share[r] = self.share_beyond(e, n, shift, 2 * M_PI * uniform(&stream.bitgen))
                        mass[k] += e.tail * ((share[0] + share[1]) / 2 - e.inside)
                        variance[draw] += (doubt * (share[0] - share[1]) / 2) ** 2
        return masses, np.sqrt(variances)
