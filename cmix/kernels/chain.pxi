"""What every compiled chain shares: its streams, its count of sweeps, and the draws that it keeps."""

from libc.stdint cimport int64_t, uint64_t
from numpy.random cimport bitgen_t

from cmix.numerics.buffers cimport Doubles, seconds_now
from cmix.numerics.streams cimport open_stream


cdef class Chain:
    """A subclass implements `sweep`, and `write` for the row_size numbers of one draw."""

    def __init__(self, uint64_t key, int64_t warmup, int64_t thin, Py_ssize_t row_size):
        self.key, self.warmup, self.thin, self.row_size, self.rows = key, warmup, thin, row_size, Doubles()

    cdef bitgen_t* open(self, uint64_t part) noexcept nogil:
        return open_stream(&self.stream, self.key, self.n_sweeps, part)

    cdef int sweep(self) except -1 nogil:
        return 0

    cdef int write(self, double* row, bitgen_t* rng) except -1 nogil:
        return 0

    cdef int end_sweep(self) except -1 nogil:
        self.n_sweeps += 1
        if self.n_sweeps > self.warmup and (self.n_sweeps - self.warmup) % self.thin == 0:
            self.write(self.rows.reserve((self.n_rows + 1) * self.row_size) + self.n_rows * self.row_size,
                       self.open(RECORD))
            self.n_rows += 1
        return 0

    def advance(self, int64_t until, double seconds):
        """Sweep until that many sweeps are done or the time is up. Where it stops changes no draw."""
        cdef double deadline = seconds_now() + seconds
        with nogil:
            while self.n_sweeps < until:
                self.sweep()
                self.end_sweep()
                if seconds_now() > deadline:
                    break

    def collect(self):
        """The draws kept since the last call."""
        rows = self.rows.array(self.n_rows * self.row_size).reshape(self.n_rows, self.row_size)
        self.n_rows = 0
        return {"rows": rows}
