"""The kernels of ``linalg``. This source is compiled once for each instruction set.

They work on arrays as users hold them, with the four parts of an entry side by side,
and in float64. The denoiser's algebra, in ``quaternion.pxi``, is float32 and keeps each
part in a plane of its own.
"""

include "rows.pxi"
include "matmul.pxi"
include "householder.pxi"
