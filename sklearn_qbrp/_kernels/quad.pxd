# Cython takes quad for a double. On it, + - and * act on each part alone.

cdef extern from "quad.h" nogil:
    ctypedef double quad

    quad make_quad(double w, double x, double y, double z)
    quad fill(double x)
    double part(quad q, int index)
    quad in_register(quad q)
    quad times_i(quad q)
    quad times_j(quad q)
    quad times_k(quad q)
