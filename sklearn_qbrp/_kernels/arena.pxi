# Scratch memory that lives as long as its owner.

from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.string cimport memset

from vectors cimport LANES, allocate_aligned, free_aligned, real, vfloat

from mmap import ACCESS_COPY, mmap

# Keeps a quotient finite where its divisor is 0.
cdef real TINY = 1e-20
# Larger blocks come straight from the system, and go back to it. The C library would
# keep one for each thread that ever had it.
cdef size_t LARGE_BLOCK = 1 << 21


cdef inline int whole_vectors(int count) noexcept nogil:
    """Round a number of floats up to whole vectors."""
    return (count + LANES - 1) // LANES * LANES


cdef void free_block(object capsule) noexcept:
    free_aligned(PyCapsule_GetPointer(capsule, NULL))


cdef class Arena:
    """Hands out zeroed, aligned blocks, each apart so that sanitizers guard it."""

    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    cdef void* take(self, size_t n_bytes) except NULL:
        cdef void* block = NULL
        cdef unsigned char[::1] pages
        if n_bytes < LARGE_BLOCK:
            block = allocate_aligned(max(n_bytes, 1))
            if block != NULL:
                self.blocks.append(PyCapsule_New(block, NULL, free_block))
                return memset(block, 0, n_bytes)
        else:
            try:
                pages = mmap(-1, n_bytes, access=ACCESS_COPY)
                self.blocks.append(pages)
                return &pages[0]
            except (OSError, OverflowError):
                pass
        raise MemoryError(
            f"Could not allocate {n_bytes} bytes of scratch. "
            "Lower patch_size, n_neighbors or n_threads."
        )

    cdef real* floats(self, size_t count) except NULL:
        return <real*> self.take(count * sizeof(real))

    cdef int* ints(self, size_t count) except NULL:
        return <int*> self.take(count * sizeof(int))

    cdef vfloat* vectors(self, size_t count) except NULL:
        return <vfloat*> self.take(count * sizeof(vfloat))
