"""The vector kernels. This one source is compiled once for each instruction set."""

cimport cython

include "arena.pxi"
include "products.pxi"
include "groups.pxi"
include "search.pxi"
include "lanes.pxi"
include "quaternion_product.pxi"
include "quaternion.pxi"
include "rule_mixing.pxi"
include "rule_ridge.pxi"
include "rule_quaternion.pxi"
include "rule_nuclear.pxi"
include "tile.pxi"
include "filters.pxi"
include "cosine.pxi"
include "probes.pxi"
