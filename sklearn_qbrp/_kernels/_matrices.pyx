"""The denoiser's quaternion algebra, on the matrices of ``linalg`` that fit in the cache.

This source is compiled for each instruction set, in float32 and in float64.
"""

cimport cython

include "arena.pxi"
include "products.pxi"
include "quaternion_product.pxi"
include "quaternion.pxi"
include "user_matrices.pxi"
include "projections.pxi"
