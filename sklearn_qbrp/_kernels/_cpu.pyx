"""What the processor and the operating system can run."""

cdef extern from "cpu.h":
    bint has_avx2()
    bint has_avx512()


def instruction_sets():
    """List the builds of the kernels that run here, slowest first."""
    names = ["baseline"]
    if has_avx2():
        names.append("avx2")
        if has_avx512():
            names.append("avx512")
    return names
