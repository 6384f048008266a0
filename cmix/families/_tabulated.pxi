"""The distribution function of any family in one dimension, from its density and its draws alone.

The support is mapped onto the line, t(x), so that a power law at either end has a linear log density. Draws say where
the mass lies. From there, panels run outwards until the log density has fallen by DEPTH, and are halved until a
polynomial matches it. Beyond them it is taken to be linear in t. Panels of counts are in x itself, ends included.
"""

from libc.math cimport INFINITY, M_PI, asinh, ceil, cos, exp, fabs, floor, hypot, log, log1p, rint, sinh
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp

from cmix.families._family cimport DistributionFunction, Family
from cmix.numerics.buffers cimport Doubles, copy
from cmix.numerics.special cimport log_add, log_complement
from cmix.numerics.streams cimport Stream, open_stream

import numpy as np

from cmix.errors import ExtensionError, InputError


cdef enum:
    NODES = 13
    GAUSS_NODES = 8
    LISTED = 64  # A panel of no more counts than this lists their probabilities.
    DRAWS = 65
    DEPTH = 2000
    MOST_PANELS = 4000

cdef enum Kind:
    PENDING, EMPTY, LIST, POLYNOMIAL, TAIL

ctypedef struct Panel:
    double a, b, log_mass
    Kind kind
    int halvings
    # A tail's log density is height + slope * (t - edge).
    double edge, height, slope
    double[NODES] nodes
    double[LISTED] values

cdef double[GAUSS_NODES] GAUSS_X, GAUSS_W
GAUSS_X[:] = np.polynomial.legendre.leggauss(GAUSS_NODES)[0]
GAUSS_W[:] = np.polynomial.legendre.leggauss(GAUSS_NODES)[1]


def distribution_of(Family family not None):
    """The distribution function of a family in one dimension: its closed form, or else a table."""
    if family.dim != 1:
        raise InputError(f"a distribution function needs data with one column, but these have {family.dim}")
    return family.distribution_function() or TabulatedDistribution(family)


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return ((<double*>a)[0] > (<double*>b)[0]) - ((<double*>a)[0] < (<double*>b)[0])


cdef inline double height_at(const Panel* panel, double v) noexcept nogil:
    cdef double z = (2 * v - panel.a - panel.b) / (panel.b - panel.a), value = panel.values[NODES - 1]
    cdef int j
    for j in range(NODES - 2, -1, -1):
        value = panel.values[j] + (z - panel.nodes[j]) * value
    return value


cdef double polynomial_mass(const Panel* panel, double a, double b, bint discrete, double negligible) noexcept nogil:
    """log of the integral or sum of exp(polynomial), in pieces over which it varies little."""
    cdef double middle = floor((a + b) / 2) if discrete else (a + b) / 2, half = (b - a + discrete) / 2
    cdef double left = height_at(panel, a), centre = height_at(panel, middle), right = height_at(panel, b)
    cdef double top = max(left, centre, right), total = 0, first
    cdef int j
    if top + log(2 * half) < negligible:
        return -INFINITY
    if discrete and b - a < 2 * LISTED:
        for j in range(<int>(b - a) + 1):
            total += exp(height_at(panel, a + j) - top)
    elif top - min(left, centre, right) > 3 and a < middle < b:
        if left > right:
            first = polynomial_mass(panel, a, middle, discrete, negligible)
            a = middle + discrete
        else:
            first = polynomial_mass(panel, middle + discrete, b, discrete, negligible)
            b = middle
        return log_add(first, polynomial_mass(panel, a, b, discrete, max(negligible, first - 34)))
    else:
        for j in range(GAUSS_NODES):
            total += half * GAUSS_W[j] * exp(height_at(panel, (a + b) / 2 + half * GAUSS_X[j]) - top)
        if discrete:  # Euler and Maclaurin's correction.
            total += (exp(right - top) - exp(height_at(panel, b + 1) - top)
                      + exp(left - top) - exp(height_at(panel, a - 1) - top)) / 24
    return top + log(total)


cdef class PointDensity:
    """log f(x | theta) in batches."""

    cdef Family family
    cdef Doubles theta, eta, statistics
    cdef bint loaded
    # What rounding may have done to each of the last values.
    cdef double* noise

    def __init__(self, Family family not None):
        self.family, self.statistics = family, Doubles()
        self.theta, self.eta = Doubles(np.zeros(family.n_parameters)), Doubles(np.zeros(family.n_statistics))

    cdef bint holds(self, const double* theta) noexcept nogil:
        return self.loaded and memcmp(theta, self.theta.data, self.family.n_parameters * sizeof(double)) == 0

    cdef int load(self, const double* theta) except -1 nogil:
        if not self.holds(theta):
            self.loaded = False
            self.family.natural_many(theta, 1, self.eta.data)
            copy(self.theta.data, theta, self.family.n_parameters)
            self.loaded = True
        return 0

    cdef int evaluate(self, const double* x, Py_ssize_t n, double* out) except -1 nogil:
        cdef Py_ssize_t S = self.family.n_statistics, i, s
        cdef double* T = self.statistics.reserve((S + 1) * n)
        self.noise = T + S * n
        self.family.statistics(x, n, T)
        self.family.log_base(x, n, out)
        for i in range(n):
            self.noise[i] = 1e-14 * fabs(out[i])
            for s in range(S):
                out[i] += self.eta.data[s] * T[s * n + i]
                self.noise[i] += 1e-14 * fabs(self.eta.data[s] * T[s * n + i])
            if not out[i] > -1e200:
                out[i] = -INFINITY
        return 0


cdef class TabulatedDistribution(DistributionFunction):
    cdef Family family
    cdef PointDensity density
    cdef Doubles store, points, heights
    cdef Panel* panels
    cdef Py_ssize_t n_panels
    cdef bint built, bounded_below, bounded_above
    cdef double lower, upper, center, scale, top, log_total

    def __init__(self, Family family not None):
        DistributionFunction.__init__(self, family.discrete)
        self.family, self.density, self.lower, self.upper = family, PointDensity(family), family.lower, family.upper
        self.store, self.points, self.heights = Doubles(), Doubles(), Doubles()
        if self.discrete:
            self.lower, self.upper = ceil(self.lower), floor(self.upper)
        else:
            self.bounded_below, self.bounded_above = self.lower > -INFINITY, self.upper < INFINITY

    cdef double t_of(self, double x) noexcept nogil:
        if not (self.bounded_below or self.bounded_above):
            return asinh((x - self.center) / self.scale)
        return (log(x - self.lower) if self.bounded_below else 0) - (log(self.upper - x) if self.bounded_above else 0)

    cdef double x_of(self, double t) noexcept nogil:
        cdef double gap
        if self.bounded_below and self.bounded_above:
            gap = (self.upper - self.lower) / (1 + exp(fabs(t)))
            return self.lower + gap if t < 0 else self.upper - gap
        if self.bounded_below or self.bounded_above:
            return self.lower + exp(t) if self.bounded_below else self.upper - exp(-t)
        return self.center + self.scale * sinh(t)

    cdef double stretch(self, double x) noexcept nogil:
        """dx / dt."""
        if self.bounded_below or self.bounded_above:
            return 1 / (1 / (x - self.lower) + 1 / (self.upper - x))
        return hypot(x - self.center, self.scale)

    cdef Panel* append(self, double a, double b, int halvings) except NULL nogil:
        """A new panel. The others may move."""
        self.n_panels += 1
        self.panels = <Panel*>self.store.reserve(self.n_panels * (sizeof(Panel) // 8 + 1))
        cdef Panel* panel = self.panels + self.n_panels - 1
        panel.a, panel.b, panel.halvings, panel.kind = a, b, halvings, PENDING
        return panel

    cdef int load(self, const double* theta) except -1 nogil:
        cdef Stream stream
        cdef double[DRAWS] x
        cdef int64_t count = DRAWS
        cdef Py_ssize_t i
        if self.built and self.density.holds(theta):
            return 0
        self.built, self.n_panels, self.top, self.log_total = False, 0, -INFINITY, -INFINITY
        self.density.load(theta)
        self.family.draw_many(theta, &count, 1, count, x, open_stream(&stream, 0, 0, 0))
        qsort(x, DRAWS, sizeof(double), ascending)
        for i in range(DRAWS):
            x[i] = min(max(x[i], self.lower), self.upper)
        self.center = x[DRAWS // 2]
        self.scale = max(x[3 * DRAWS // 4] - x[DRAWS // 4], 1e-14 * fabs(self.center), 1 if self.discrete else 1e-150)
        self.cover(x)
        while self.refine():
            pass
        qsort(self.panels, self.n_panels, sizeof(Panel), ascending)
        self.add_tails()
        for i in range(self.n_panels):
            self.panels[i].log_mass = self.mass(self.panels + i, self.panels[i].a, self.panels[i].b)
            self.log_total = log_add(self.log_total, self.panels[i].log_mass)
        if not -INFINITY < self.log_total < INFINITY:
            with gil:
                raise ExtensionError("the family's density has no mass where its draws lie: test it with "
                                     "cmix.testing.check_family")
        self.built = True
        return 0

    cdef double limit(self, int side) noexcept nogil:
        """The furthest t on one side at which doubles still resolve the density."""
        cdef double end = self.upper if side > 0 else self.lower
        if self.discrete:
            return self.t_of(end if fabs(end) < INFINITY else self.center + side * max(1e15, 1e3 * self.scale))
        if fabs(end) == INFINITY:
            return side * 340 if self.bounded_below or self.bounded_above else self.t_of(side * 1e150)
        return self.t_of(end - side * max(min(1e-8 * fabs(end), 1e-4 * fabs(self.center - end)),
                                          1e-12 * fabs(end), 1e-150))

    cdef int cover(self, const double* draws) except -1 nogil:
        """Lay the first panels, outwards from the median: to the quartile, to the last draw, and in growing steps."""
        cdef double[3] x, heights
        cdef double least = self.limit(-1), most = self.limit(1), start = min(max(self.t_of(self.center), least), most)
        cdef double t, step, reached, knot, last
        cdef int side, j, taken
        for side in range(-1, 2, 2):
            t, taken, step = start, 0, 0
            reached = self.center + (side < 0) if self.discrete else start
            while True:
                for j in range(3):
                    if taken < 2:
                        knot = self.t_of(draws[DRAWS // 2 + side * (DRAWS // 4 << taken)])
                        step = max(side * (knot - t), 1e-9 if fabs(knot) < INFINITY else 1)
                    else:
                        step = min(max(2 * step, fabs(t - start)), max(0.8, 0.6 * (fabs(t - start) - 3)))
                    t, taken = min(max(t + side * step, least), most), taken + 1
                    x[j] = rint(self.x_of(t)) if self.discrete else self.x_of(t)
                    knot = x[j] if self.discrete else t
                    if side * (knot - reached) > 0:
                        reached += side * self.discrete
                        self.append(min(reached, knot), max(reached, knot), 0)
                        reached = knot
                self.density.evaluate(x, 3, heights)
                for j in range(3):
                    heights[j] += 0 if self.discrete else log(self.stretch(x[j]))
                    self.top = max(self.top, heights[j])
                # One point without any density may only be a gap.
                last = heights[2] if heights[2] > -INFINITY else heights[1]
                if t == (most if side > 0 else least) or last < self.top - DEPTH:
                    break
        return 0

    cdef inline Py_ssize_t n_listed(self, const Panel* panel) noexcept nogil:
        return <Py_ssize_t>(panel.b - panel.a) + 1 if self.discrete and panel.b - panel.a < LISTED else 0

    cdef int refine(self) except -1 nogil:
        """Evaluate every pending panel in one batch, and halve those that need it. Returns how many points it took."""
        cdef Py_ssize_t n_panels = self.n_panels, n = 0, at = 0, i, j, size
        cdef double* x = self.points.reserve(n_panels * LISTED)
        cdef double* heights = self.heights.reserve(n_panels * LISTED)
        cdef double v, end
        cdef Panel* panel
        for i in range(n_panels):
            panel = self.panels + i
            for j in range(self.n_listed(panel) or NODES if panel.kind == PENDING else 0):
                if self.n_listed(panel):
                    x[n] = panel.a + j
                else:
                    v = panel.a + (panel.b - panel.a) * (1 - cos(M_PI * j / (NODES - 1))) / 2
                    v = rint(v) if self.discrete else v
                    panel.nodes[j] = (2 * v - panel.a - panel.b) / (panel.b - panel.a)
                    x[n] = v if self.discrete else self.x_of(v)
                n += 1
        if n:
            self.density.evaluate(x, n, heights)
        for j in range(n):
            heights[j] += 0 if self.discrete else log(self.stretch(x[j]))
            self.top = max(self.top, heights[j])
        for i in range(n_panels):
            panel = self.panels + i
            if panel.kind != PENDING:
                continue
            size = self.n_listed(panel) or NODES
            copy(panel.values, heights + at, size)
            panel.kind = LIST if self.n_listed(panel) else self.interpolate(panel, x + at, self.density.noise + at)
            at += size
            if panel.kind == PENDING:
                v, end = floor((panel.a + panel.b) / 2) if self.discrete else (panel.a + panel.b) / 2, panel.b
                panel.b, panel.halvings = v, panel.halvings + 1
                self.append(v + self.discrete, end, panel.halvings)
        return n

    cdef Kind interpolate(self, Panel* panel, const double* x, const double* noise) noexcept nogil:
        """Turn the values into Newton's coefficients. PENDING asks for the panel to be halved."""
        cdef double* c = panel.values
        cdef double high = -INFINITY, low = INFINITY, rounding = 0, tolerance = 1e-10
        cdef bint last = panel.halvings >= 45 or self.n_panels >= MOST_PANELS or fabs(
            x[NODES - 1] - x[0]) < 1e-14 * fabs(x[0])
        cdef int i, j
        for j in range(NODES):
            high, low, tolerance = max(high, c[j]), min(low, c[j]), max(tolerance, noise[j])
            rounding = max(rounding, 0 if self.discrete else 1e-14 * fabs(x[j]) / self.stretch(x[j]))
        if low == -INFINITY:
            return EMPTY if last or high == low or high < self.top - DEPTH else PENDING
        # Where the mass is, no peak may hide in a panel, and counts are listed while they are few.
        if not last and high > self.top - 20 and (high - low > 40 or (self.discrete and panel.b - panel.a < 1024)):
            return PENDING
        for i in range(1, NODES):
            for j in range(NODES - 1, i - 1, -1):
                c[j] = (c[j] - c[j - 1]) / (panel.nodes[j] - panel.nodes[j - i])
        tolerance += rounding * (high - low) / (panel.b - panel.a) + 1e-6 * max(self.top - DEPTH - high, 0)
        return POLYNOMIAL if last or (fabs(c[NODES - 1]) + fabs(c[NODES - 2])) / 2048 < tolerance else PENDING

    cdef int add_tails(self) except -1 nogil:
        cdef Py_ssize_t n = self.n_panels
        cdef Panel* panel
        cdef double edge, inner, height, fall, end
        cdef int side
        for side in range(-1, 2, 2):
            panel = self.panels + (n - 1 if side > 0 else 0)
            edge, inner = (panel.b, panel.a) if side > 0 else (panel.a, panel.b)
            if panel.kind == POLYNOMIAL:
                inner = edge + (inner - edge) / 8
                height, fall = height_at(panel, edge), height_at(panel, inner) - height_at(panel, edge)
            elif panel.kind == LIST and edge != inner:
                height = panel.values[<int>(edge - panel.a)]
                fall = panel.values[<int>(inner - panel.a)] - height
            else:
                continue
            end = edge + side * self.discrete
            if self.discrete:
                if not self.lower <= end <= self.upper:
                    continue
                height += log(self.stretch(edge))
                fall += log(self.stretch(inner) / self.stretch(edge))
                edge, inner = self.t_of(edge), self.t_of(inner)
            if 0 < fall < INFINITY:
                panel = self.append(min(end, side * INFINITY), max(end, side * INFINITY), 0)
                panel.kind, panel.edge, panel.height, panel.slope = TAIL, edge, height, fall / (inner - edge)
        qsort(self.panels, self.n_panels, sizeof(Panel), ascending)
        return 0

    cdef double mass(self, const Panel* panel, double a, double b) noexcept nogil:
        """log of the mass in a part of a panel, before it is normalised."""
        cdef double total = -INFINITY
        cdef int j
        if panel.kind == EMPTY or not (a < b or (self.discrete and a == b)):
            return total
        if panel.kind == POLYNOMIAL:
            return polynomial_mass(panel, a, b, self.discrete, -INFINITY)
        if panel.kind == LIST:
            for j in range(<int>(a - panel.a), <int>(b - panel.a) + 1):
                total = log_add(total, panel.values[j])
            return total
        if self.discrete:
            a, b = self.t_of(a - 0.5), self.t_of(b + 0.5)
        if not a < b:
            return total
        return (panel.height + panel.slope * ((a if panel.slope < 0 else b) - panel.edge) - log(fabs(panel.slope))
                + log_complement(-fabs(panel.slope) * (b - a)))

    cdef inline double share(self, const Panel* panel, double a, double b) noexcept nogil:
        return panel.log_mass if a <= panel.a and panel.b <= b else self.mass(panel, max(a, panel.a), min(b, panel.b))

    cdef double log_between(self, const double* theta, double lower, double upper) except? 1 nogil:
        cdef double a = max(lower, self.lower), b = min(upper, self.upper), total = -INFINITY
        cdef Py_ssize_t i
        if not a <= b:
            return total
        if a == self.lower and b == self.upper:
            return 0
        self.load(theta)
        a, b = (ceil(a), floor(b)) if self.discrete else (self.t_of(a), self.t_of(b))
        for i in range(self.n_panels):
            total = log_add(total, self.share(self.panels + i, a, b))
        return min(total - self.log_total, 0)

    cdef double quantile_between(self, const double* theta, double lower, double upper,
                                 double u) except? -1 nogil:
        """Mass is counted from the nearer end, so that both tails keep their digits."""
        cdef double a, b, wanted = -INFINITY, x
        cdef Py_ssize_t i
        cdef int side = 1 if u < 0.5 else -1
        cdef Panel* found = NULL
        cdef double* shares
        lower, upper = max(lower, self.lower), min(upper, self.upper)
        if self.discrete:
            lower, upper = ceil(lower), floor(upper)
        if not (lower < upper and 0 < u < 1):
            return upper if u >= 1 else lower
        self.load(theta)
        a, b = (lower, upper) if self.discrete else (self.t_of(lower), self.t_of(upper))
        shares = self.heights.reserve(self.n_panels)
        for i in range(self.n_panels):
            shares[i] = self.share(self.panels + i, a, b)
            wanted = log_add(wanted, shares[i])
        wanted += log(u) if side > 0 else log1p(-u)
        i = 0 if side > 0 else self.n_panels - 1
        while 0 <= i < self.n_panels and found == NULL:
            if shares[i] > -INFINITY and shares[i] >= wanted:
                found = self.panels + i
            elif shares[i] > -INFINITY:
                wanted += log_complement(shares[i] - wanted)
            i += side
        if found == NULL:
            return min(max(self.center, lower), upper)
        x = self.solve(found, max(a, found.a), min(b, found.b), wanted, side)
        return min(max(x, lower), upper)

    cdef double solve(self, const Panel* panel, double a, double b, double wanted, int side) noexcept nogil:
        """The x at which the mass from a (side 1) or from b (side -1) reaches `wanted`."""
        cdef double below = a, above = b, v = (a + b) / 2, found, step
        cdef int _step
        if panel.kind == TAIL:
            v = a if side > 0 else b
            v = self.t_of(v - side * 0.5) if self.discrete else v
            found, step = panel.slope * (v - panel.edge), wanted + log(fabs(panel.slope)) - panel.height
            found = log_add(found, step) if side * panel.slope > 0 else found + log_complement(step - found)
            v = self.x_of(panel.edge + found / panel.slope)
            return min(max(rint(v), a), b) if self.discrete else v
        if self.discrete:
            while below < above:
                v = min(floor((below + above) / 2), above - 1)
                if self.mass(panel, a, v) >= wanted if side > 0 else self.mass(panel, v + 1, b) <= wanted:
                    above = v
                elif v + 1 > below:
                    below = v + 1
                else:
                    break
            return above
        for _step in range(100):
            found = self.mass(panel, a, v) if side > 0 else self.mass(panel, v, b)
            below, above = (v, above) if side * (found - wanted) < 0 else (below, v)
            step = side * (wanted - found) * exp(found - height_at(panel, v))
            if fabs(found - wanted) < 1e-7:
                return self.x_of(v + step)
            v = v + step if below < v + step < above else (below + above) / 2
            if not below < v < above:
                break
        return self.x_of(v)
