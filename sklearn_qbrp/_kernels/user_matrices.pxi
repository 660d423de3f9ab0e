# Matrices as users hold them, (count, rows, columns, parts) with any strides.

from libc.math cimport isfinite
from libc.string cimport memcpy

from vectors cimport LANES, lane_sum, load, real, splat, vfloat

# From arena.pxi: whole_vectors
# From quaternion_product.pxi: QMatrix, QuaternionProduct, new_matrix, part_of


cdef inline void copy_row(
    real* target, Py_ssize_t target_step, const real* source, Py_ssize_t source_step,
    int length,
) noexcept nogil:
    """Copy numbers that lie so many bytes apart."""
    cdef int i
    if target_step == source_step == sizeof(real):
        memcpy(target, source, length * sizeof(real))
        return
    for i in range(length):
        (<real*> (<char*> target + i * target_step))[0] = (
            (<const real*> (<const char*> source + i * source_step))[0]
        )


cdef void read_matrix(
    const real[:, :, :, :] matrices, Py_ssize_t index, QMatrix out
) noexcept nogil:
    cdef int row, part
    for row in range(matrices.shape[1]):
        for part in range(matrices.shape[3]):
            copy_row(out.data + part * out.part + row * out.row, sizeof(real),
                     &matrices[index, row, 0, part], matrices.strides[2], matrices.shape[2])


cdef void write_matrix(
    QMatrix matrix, real[:, :, :, :] out, Py_ssize_t index
) noexcept nogil:
    cdef int row, part
    for row in range(out.shape[1]):
        for part in range(4):
            copy_row(&out[index, row, 0, part], out.strides[2],
                     part_of(matrix, part) + row * matrix.row, sizeof(real), out.shape[2])


cdef void write_adjoint(
    QMatrix matrix, real[:, :, :, :] out, Py_ssize_t index
) noexcept nogil:
    cdef int row, col, part
    for part in range(4):
        for row in range(out.shape[1]):
            for col in range(out.shape[2]):
                out[index, row, col, part] = (
                    (-1 if part else 1) * part_of(matrix, part)[col * matrix.row + row]
                )


cdef real sum_of_squares(QMatrix matrix, int n_rows, int n_cols) noexcept nogil:
    cdef vfloat total = splat(0), line, value
    cdef int part, row, k
    for part in range(matrix.first, matrix.stop):
        for row in range(n_rows):
            line = splat(0)
            for k in range(whole_vectors(n_cols) // LANES):
                value = load(part_of(matrix, part) + row * matrix.row + k * LANES)
                line += value * value
            total += line
    return lane_sum(total)


def multiply(
    const real[:, :, :, :] a,  # (any, m, n, 3 or 4)
    const real[:, :, :, :] b,  # (any, n, p, 3 or 4)
    const Py_ssize_t[:, ::1] pairs,  # (count, 2): a matrix of a, and one of b
    real[:, :, :, :] out,  # OUT: (count, m, p, 4)
):
    """Multiply each pair of matrices. Tell whether the products are surely finite."""
    cdef int m = a.shape[1], n = a.shape[2], p = b.shape[2]
    cdef QuaternionProduct products = QuaternionProduct(m, n)
    cdef QMatrix left = new_matrix(products, m, n, 4 - a.shape[3], 4)
    cdef QMatrix right = new_matrix(products, n, p, 4 - b.shape[3], 4)
    cdef QMatrix result = new_matrix(products, m, p, 0, 4)
    cdef Py_ssize_t index
    cdef real bound = 0
    with nogil:
        for index in range(pairs.shape[0]):
            read_matrix(a, pairs[index, 0], left)
            read_matrix(b, pairs[index, 1], right)
            bound += sum_of_squares(left, m, n) * sum_of_squares(right, n, p)
            products.multiply(left, right, result, m, p, n, False)
            write_matrix(result, out, index)
    return isfinite(bound)
