"""The kernels of ``linalg``. This source is compiled once for each instruction set.

They work on arrays as users hold them, with the four parts of an entry side by side,
and in float64. ``_matrices.pyx`` has the others, which keep each part in a plane of its own.
"""

include "rows.pxi"
include "matmul.pxi"
include "householder.pxi"
