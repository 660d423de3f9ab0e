import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_qbrp import _kernels
from sklearn_qbrp._algebra import batches, decompositions, low_rank, products
from sklearn_qbrp.linalg import (
    adjoint,
    from_complex,
    qbrp,
    qeigh,
    qmatmul,
    qpinv,
    qqr,
    qsolve,
    qsvd,
    to_complex,
)

DTYPES = [np.float32, np.float64]
SPECTRA = [
    [3, 3, 3, 3, 3, 3],
    [5, 2, 2, 2, 0, 0],
    [0, 0, 0, 0, 0, 0],
    [1, 1 - 1e-7, 1 - 1e-14, 1e-7, 1e-14, 0],
]
SHAPES = [(1, 1, 4), (9, 4, 3), (4, 9, 4), (1, 6, 3), (2, 3, 6, 6, 4), (60, 50, 3)]


@pytest.fixture(autouse=True, params=_kernels.instruction_sets())
def instruction_set(request, monkeypatch):
    for module in (decompositions, products):
        monkeypatch.setattr(module, "kernels", _kernels.load(request.param, "linalg"))
    for module in (low_rank, products):
        for name, bits in ("singles", 32), ("doubles", 64):
            build = _kernels.load(request.param, f"matrices_float{bits}")
            monkeypatch.setattr(module, name, build)


def identity(n):
    return np.eye(n)[..., None] * [1, 0, 0, 0]


def assert_near(found, wanted, scale=1):
    assert np.abs(found - wanted).max() <= 200 * np.finfo(found.dtype).eps * scale


def rebuild(u, s, vh):
    return qmatmul(u * s[..., None, :, None], vh)


def assert_decomposes(a, factors):
    u, s, vh = factors
    tolerance = 200 * np.finfo(a.dtype).eps
    assert u.dtype == s.dtype == vh.dtype == a.dtype
    assert np.abs(qmatmul(adjoint(u), u) - identity(s.shape[-1])).max() < tolerance
    assert np.abs(qmatmul(vh, adjoint(vh)) - identity(s.shape[-1])).max() < tolerance
    assert np.all(s >= 0)
    assert np.all(np.diff(s) <= 0)
    error = rebuild(u, s, vh) - adjoint(adjoint(a))
    assert np.abs(error).max() <= tolerance * s.max()


def with_spectrum(values, m, n, rng):
    u = qsvd(rng.normal(size=(m, len(values), 4)))[0]
    vh = qsvd(rng.normal(size=(len(values), n, 4)))[2]
    return rebuild(u, np.array(values, float), vh)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("parts", [(4, 4), (3, 4), (4, 3), (3, 3)])
@pytest.mark.parametrize(
    "size",
    [
        (1, 1, 1),
        (7, 5, 2),
        (2, 5, 7),
        (9, 7, 17),
        (53, 11, 80),
        (97, 96, 131),
        (9, 400, 300),
        (300, 400, 9),
    ],
)
def test_product(size, parts, dtype, rng):
    a = rng.standard_normal((*size[:2], parts[0]), dtype)
    b = rng.standard_normal((*size[1:], parts[1]), dtype)
    product, tolerance = qmatmul(a, b), 3000 * np.finfo(dtype).eps
    assert product.dtype == dtype
    assert_allclose(product, reference.qmatmul(a, b), atol=tolerance)
    assert_allclose(adjoint(product), qmatmul(adjoint(b), adjoint(a)), atol=tolerance)


@pytest.mark.parametrize(
    "size",
    [(4, 3, 2), (2, 3, 4), (9, 8, 20), (97, 99, 96), (9, 400, 300), (300, 400, 9)],
)
def test_batch_axes_broadcast(size, rng):
    a, b = rng.normal(size=(2, 1, *size[:2], 4)), rng.normal(size=(3, *size[1:], 3))
    product = qmatmul(a, b)
    for i, j in np.ndindex(2, 3):
        assert_allclose(product[i, j], reference.qmatmul(a[i, 0], b[j]), atol=1e-11)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES)
def test_qsvd(shape, dtype, rng):
    a = rng.standard_normal(shape, dtype)
    assert_decomposes(a, qsvd(a))
    assert_decomposes(a, qbrp(a, 99))
    values = qsvd(a, compute_uv=False)
    wanted = np.linalg.svd(to_complex(a), compute_uv=False)[..., ::2]
    assert (values.dtype, values.shape) == (dtype, wanted.shape)
    assert_near(values, wanted, wanted.max())


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("values", SPECTRA)
@pytest.mark.parametrize("shape", [(6, 6), (11, 6), (6, 9)])
def test_qsvd_of_repeated_and_zero_values(values, shape, dtype, rng):
    exact = (
        np.eye(*shape)[..., None] * np.resize(values, shape[1])[:, None] * [0, 0, 1, 0]
    )
    for a in (with_spectrum(values, *shape, rng).astype(dtype), exact.astype(dtype)):
        factors = qsvd(a)
        assert_decomposes(a, factors)
        assert_allclose(factors[1], values, atol=200 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f", 1e30), ("f", 1e-30), ("d", 1e300), ("d", 1e-300)]
)
def test_extreme_scales(dtype, scale, rng):
    a = (scale * rng.normal(size=(8, 5, 4))).astype(dtype)
    assert_decomposes(a, qsvd(a))
    assert_decomposes(a, qbrp(a, 5))
    assert_near(qmatmul(*qqr(a)), a, scale)
    assert_near(qmatmul(qpinv(a), a), identity(5))
    assert_near(qsolve(a[:5], a[:5]), identity(5))
    hermitian = a[:5] + adjoint(a[:5])
    w, v = qeigh(hermitian)
    assert_near(rebuild(v, w, adjoint(v)), hermitian, scale)


@pytest.mark.parametrize("n_iter", [1, 2])
def test_brp_is_the_papers_table(n_iter, rng):
    y, sketch = rng.normal(size=(64, 120, 3)), rng.normal(size=(120, 7, 4))
    literal = reference.table_one(*map(reference.to_complex, (y, sketch)), n_iter)
    ours = rebuild(*qbrp(y, 7, n_iter=n_iter, n_oversamples=0, sketch=sketch))
    assert_allclose(ours, reference.from_complex(literal), atol=1e-11)


@pytest.mark.parametrize("dtype", DTYPES)
def test_brp_recovers_a_low_rank_matrix_and_reduces_the_rank(dtype, rng):
    a = with_spectrum([100, 10, 1], 40, 30, rng).astype(dtype)
    factors = qbrp(a, 7, n_iter=1, n_oversamples=0)
    assert len(factors[1]) == 3
    assert_decomposes(a, factors)


@pytest.mark.parametrize("rank", [5, 20, 50])
def test_brp_is_near_the_optimum_on_photographs(rank, china, flower):
    for photograph in (china[::2, ::2], flower[::2, ::2]):
        values = np.linalg.svd(reference.to_complex(photograph), compute_uv=False)[::2]
        error = rebuild(*qbrp(photograph, rank)) - adjoint(adjoint(photograph))
        assert np.linalg.norm(error) < 1.01 * np.linalg.norm(values[rank:])


def test_brp_resolves_values_far_below_the_largest(rng):
    values = np.logspace(0, -12, 7)
    a = with_spectrum([*values, *[1e-14] * 20], 50, 40, rng)
    for n_iter in (1, 2, 3):
        assert_allclose(qbrp(a, 7, n_iter=n_iter)[1], values, rtol=2e-3)


def test_brp_keeps_what_float32_holds_and_no_more(rng):
    a = rng.normal(size=(3, 200, 8, 4)) * np.logspace(0, -9, 8)[:, None]
    found = qbrp(a.astype(np.float32), 8)[1]
    assert found.dtype == np.float32
    assert_allclose(found, qsvd(a, compute_uv=False), rtol=1e-4)
    for m, rank, n in [(3, 1, 3), (40, 9, 30), (2000, 20, 50)]:
        factors = (rng.standard_normal((*s, 4), "f") for s in [(m, rank), (rank, n)])
        assert len(qbrp(qmatmul(*factors), 30)[1]) == rank


def with_parts_apart(a):
    """Lay out matrices as ``patches.gather`` does."""
    return np.moveaxis(np.moveaxis(a, -1, -3).copy(), -3, -1)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("parts", [3, 4])
@pytest.mark.parametrize(
    ("m", "n", "rank", "width", "n_iter"),
    [(64, 32, 7, 17, 3), (64, 120, 11, 11, 1), (5, 33, 5, 5, 2), (70, 3, 1, 2, 1)],
)
def test_the_kernel_projects_as_reflections_do(
    m, n, rank, width, n_iter, parts, dtype, rng, monkeypatch
):
    a = rng.standard_normal((2, 3, m, n, parts), dtype) * dtype(1000)
    sketch = rng.normal(size=(n, width, 4))
    expected = low_rank.by_projections(a.astype(float), rank, sketch, n_iter)
    monkeypatch.delattr(low_rank, "_project")
    for form in a, with_parts_apart(a):
        u, s, vh = qbrp(form, rank, n_iter=n_iter, sketch=sketch)
        assert_near(s, expected[1], s.max())
        assert_near(rebuild(u, s, vh), rebuild(*expected), s.max())
        assert_decomposes(rebuild(u, s, vh), (u, s, vh))
        assert u.flags.c_contiguous == (form is a)


@pytest.mark.parametrize("dtype", DTYPES)
def test_each_matrix_of_a_batch_gets_the_care_that_it_needs(dtype, rng):
    spectra = [[9, 5, 3, 2], [9, 0, 0, 0], [0] * 4, [1, 1e-2, 1e-4, 1e-5], [2] * 4]
    scales = np.array([1, 1, 1, 1, 1e30, 1e-30])[:, None, None, None]
    a = np.array([with_spectrum(s, 30, 20, rng) for s in [*spectra, spectra[0]]])
    a = (a * scales).astype(dtype)
    for matrix, *factors in zip(a, *qbrp(a, 4), strict=True):
        assert_decomposes(matrix, factors)
    for place in np.s_[3, 0, 0, 0], np.s_[:]:
        a[place] = np.nan
        with pytest.raises(ValueError, match="a contains NaN"):
            qbrp(a, 4)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_product_keeps_its_parts_apart(dtype, rng):
    for p in 19, 32:
        a, b = (rng.standard_normal((3, *s, 4), dtype) for s in [(9, 7), (7, p)])
        product = qmatmul(a, with_parts_apart(b))
        assert_array_equal(product, qmatmul(a, b))
        assert np.moveaxis(product, 3, 1).flags.c_contiguous


def test_a_huge_factor_and_a_small_one_have_a_product():
    a, b = (np.full((20, 20, 4), value, np.float32) for value in (2e38, 1e-5))
    assert_allclose(qmatmul(a, b), reference.qmatmul(a, b), rtol=1e-5)


def test_a_vector_is_a_row_or_a_column(rng):
    a, row, column = (rng.normal(size=s) for s in [(2, 3, 5, 4), (3, 3), (5, 4)])
    assert_array_equal(qmatmul(a, column), qmatmul(a, column[:, None])[:, :, 0])
    assert_array_equal(qmatmul(row, a), qmatmul(row[None], a)[:, 0])
    assert_near(qmatmul(row, row), [-np.sum(row**2), 0, 0, 0])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("side", [3, 20, 100])
@pytest.mark.parametrize(
    "call",
    [
        *(adjoint, qsvd, qqr, qpinv, to_complex),
        lambda a: from_complex(to_complex(a)),
        lambda a: qsvd(a, compute_uv=False),
        lambda a: qbrp(a, 2),
        lambda a: qmatmul(a, a),
        lambda a: qmatmul(a, np.ones(a.shape[-2:], a.dtype)),
        lambda a: qsolve(a, a),
        lambda a: qeigh(a + adjoint(a)),
    ],
)
def test_an_empty_batch_gives_empty_results(call, side, dtype, rng):
    a = rng.standard_normal((2, 1, side, side, 4), dtype)
    whole, empty = (r if type(r) is tuple else [r] for r in (call(a), call(a[:, :0])))
    for wanted, found in zip(whole, empty, strict=True):
        assert_array_equal(found, wanted[:, :0], strict=True)


def assert_is_qr(a, q, r):
    size = min(a.shape[-3:-1])
    assert q.dtype == r.dtype == a.dtype
    assert_near(qmatmul(adjoint(q), q), identity(size))
    assert_near(qmatmul(q, r), adjoint(adjoint(a)), np.abs(a).max())
    diagonal = r[..., range(size), range(size), :]
    assert not r[..., np.tri(*r.shape[-3:-1], -1, dtype=bool), :].any()
    assert not diagonal[..., 1:].any()
    assert diagonal.min() >= 0


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [*SHAPES, (30, 13, 4), (13, 30, 4)])
def test_qqr(shape, dtype, rng):
    a = rng.standard_normal(shape, dtype)
    assert_is_qr(a, *qqr(a))


def test_qqr_is_gram_schmidt(rng):
    a = rng.normal(size=(20, 14, 4))
    basis = a[:, :0]
    for column in np.split(a, 14, axis=1):
        if basis.size:
            weights = reference.qmatmul(basis.swapaxes(0, 1) * [1, -1, -1, -1], column)
            column = column - reference.qmatmul(basis, weights)
        basis = np.hstack([basis, column / np.linalg.norm(column)])
    assert_near(qqr(a)[0], basis)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("values", SPECTRA)
def test_qqr_and_qeigh_of_repeated_and_zero_values(values, dtype, rng):
    for shape in [(6, 6), (11, 6), (6, 9)]:
        a = with_spectrum(values, *shape, rng).astype(dtype)
        assert_is_qr(a, *qqr(a))
    turn, signed = (
        qqr(rng.normal(size=(6, 6, 4)))[0],
        np.multiply(values, [1, 1, -1] * 2),
    )
    for basis in (turn, identity(6)):
        a = rebuild(basis, signed, adjoint(basis)).astype(dtype)
        w, v = qeigh(a)
        assert_near(w, np.sort(signed))
        assert_near(qmatmul(adjoint(v), v), identity(6))
        assert_near(rebuild(v, w, adjoint(v)), a)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(1, 1, 4), (2, 2, 3), (2, 3, 7, 7, 4), (40, 40, 4)])
def test_qeigh(shape, dtype, rng):
    a = rng.standard_normal(shape, dtype)
    a = a + adjoint(a)[..., -shape[-1] :]
    w, v = qeigh(a)
    assert w.dtype == v.dtype == dtype
    assert_near(w, np.linalg.eigvalsh(to_complex(a))[..., ::2], w.max())
    assert_near(qmatmul(adjoint(v), v), identity(shape[-2]))
    assert_near(qmatmul(a, v), v * w[..., None, :, None], w.max())


@pytest.mark.parametrize("value", [1, 1e-9])
def test_matrices_whose_rounding_errors_shrink_without_end(value):
    a = np.full((60, 60, 4), [value, 0, 0, 0.0])
    a[0, 0, 0] = 1
    assert_decomposes(a, qsvd(a))
    assert_is_qr(a, *qqr(a))
    a = np.logspace(0, -300, 60)[:, None, None] * np.cos(np.arange(240).reshape(60, 4))
    assert_decomposes(a, qsvd(a))
    assert_is_qr(adjoint(a), *qqr(adjoint(a)))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("values", [*SPECTRA[:3], [4, 3, 2, 1, 1, 0.5]])
@pytest.mark.parametrize("shape", [(6, 6), (11, 6), (6, 9)])
def test_qpinv_meets_penroses_conditions(values, shape, dtype, rng):
    a = np.array([with_spectrum(values, *shape, rng) for _ in range(2)], dtype)
    inverse = qpinv(a)
    assert inverse.dtype == dtype
    for first, second in [(a, inverse), (inverse, a)]:
        projection = qmatmul(first, second)
        assert_near(projection, adjoint(projection))
        assert_near(qmatmul(projection, first), first)


def test_qpinv_leaves_out_values_below_rcond(rng):
    a = with_spectrum([2, 1e-3, 1e-9], 5, 4, rng)
    for rcond, largest in [(None, 1e9), (1e-6, 1e3), (0.1, 0.5)]:
        assert qsvd(qpinv(a, rcond), compute_uv=False)[0] == pytest.approx(
            largest, 1e-5
        )


@pytest.mark.parametrize(("dtype", "condition"), [("f", 10), ("f", 1e5), ("d", 1e13)])
def test_qsolve_leaves_a_small_residual(dtype, condition, rng):
    values = np.geomspace(1, 1 / condition, 20)
    a = np.array([[with_spectrum(values, 20, 20, rng)] for _ in range(2)], dtype)
    b = rng.standard_normal((3, 20, 5, 3), dtype)
    x = qsolve(a, b)
    assert (x.dtype, x.shape) == (dtype, (2, 3, 20, 5, 4))
    assert_near(qmatmul(a, x), adjoint(adjoint(b)), np.abs(x).max())
    assert_near(qsolve(a[1, 0], b[2, :, 4]), x[1, 2, :, 4], np.abs(x).max())


def test_qsolve_minds_no_units(rng):
    a, x = rng.normal(size=(2, 5, 5, 4))
    rows, columns = (
        np.logspace(-40, 40, 5)[:, None, None],
        np.logspace(0, 9, 5)[:, None],
    )
    found = qsolve(rows * a * columns, rows * qmatmul(a, x))
    assert_allclose(found * columns[..., None], x, atol=1e-11)
    a = np.array([[1, 1e20, 2], [3, 1e20, 1], [1, 0, 2]])[..., None] * [0, 0, 1, 0]
    both = np.array([a, adjoint(a)], np.float32)
    assert_allclose(qsolve(both, both[:, :, 2:])[:, 2, 0], [[1, 0, 0, 0]] * 2)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [2, 3, 10, 40])
def test_qsolve_refuses_every_singular_matrix(n, dtype, rng):
    for _ in range(25):
        a = qmatmul(
            *(rng.standard_normal((*s, 4), dtype) for s in [(n, n - 1), (n - 1, n)])
        )
        with pytest.raises(np.linalg.LinAlgError, match=r"singular.*qpinv"):
            qsolve(a, a)


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_complex_form(dtype, rng):
    a, b = (
        rng.standard_normal((2, 5, 3, 4), dtype),
        rng.standard_normal((3, 4, 3), dtype),
    )
    assert_array_equal(to_complex(b), reference.to_complex(b))
    assert_array_equal(from_complex(to_complex(a)), a, strict=True)
    assert_near(from_complex(to_complex(a) @ to_complex(b)), qmatmul(a, b))
    assert_array_equal(from_complex(np.eye(4, dtype=int)), identity(2))


@pytest.mark.parametrize(
    "call",
    [
        qsvd,
        qqr,
        qpinv,
        lambda a: qbrp(a, 2),
        lambda a: qmatmul(a, a),
        lambda a: qsolve(a, a[::-1]),
        lambda a: qeigh(a + adjoint(a)),
    ],
)
def test_neither_chunks_nor_strides_change_a_result(call, rng, monkeypatch):
    a = rng.normal(size=(11, 3, 5, 5, 4))
    whole, odd = call(a), np.asfortranarray(a)
    odd.flags.writeable = False
    monkeypatch.setattr(batches, "_CHUNK_VALUES", 400)
    np.testing.assert_equal(call(odd), whole)


@pytest.mark.parametrize(
    "size", [(2, 3, 2), (9, 8, 20), (96, 96, 96), (9, 400, 300), (300, 400, 9)]
)
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_product_names_the_factor_that_is_not_finite(size, value):
    for name, index in [("a", 0), ("b", 1)]:
        factors = [np.ones((*size[:2], 4)), np.ones((*size[1:], 3))]
        factors[index][-1, -1, -1] = value
        with pytest.raises(ValueError, match=f"^{name} contains NaN"):
            qmatmul(*factors)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: qmatmul(a, a), "columns"),
        (lambda a: qmatmul([a, a], [adjoint(a)] * 3), "broadcast"),
        (lambda a: qmatmul(1e300 * a, 1e300 * adjoint(a)), "too large"),
        (lambda a: qmatmul(*np.float32([1e30 * a[:, :2]] * 2)), "too large"),
        (lambda a: qmatmul(*[np.full((16, 16, 4), 1e200)] * 2), "too large"),
        (lambda a: qmatmul(a, a[:, 0]), "columns"),
        (lambda a: qeigh(a), "square"),
        (lambda a: qeigh([identity(2), a[:, :2]]), r"a\[1\] is not Hermitian"),
        (lambda a: qsolve(a, a), "square.*qpinv"),
        (lambda a: qsolve([identity(2), a[:, :2]], a), r"a\[1\] is singular"),
        (
            lambda a: qsolve(
                [qmatmul(a[:, :1] / 3, a[:1, :2] + [[0], [0.1]]), 0 * a[:, :2]], a
            ),
            r"a\[0\] is",
        ),
        (lambda a: qsolve(0 * identity(2), a), "a is singular"),
        (lambda a: qsolve(identity(3), a), "as many rows"),
        (lambda a: qsolve(1e-300 * identity(2), 1e300 * a), "too large"),
        (lambda a: qpinv(a, -1), "rcond"),
        (lambda a: qpinv(1e-310 * a), "too large"),
        (lambda a: from_complex(a[0]), "must have shape"),
        (lambda a: from_complex(a[:, 0]), "no quaternion matrix"),
        (lambda a: from_complex(to_complex(a) * np.nan), "NaN"),
        (lambda a: qsvd(a[0]), "must have shape"),
        (lambda a: qsvd(a * np.nan), "NaN"),
        (lambda a: qsvd(a[:0]), "empty"),
        (lambda a: adjoint(a * 1j), "Complex"),
        (lambda a: qbrp(a, 0), "rank"),
        (lambda a: qbrp(a, 2, sketch=np.ones((3, 1, 4))), "sketch"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones((2, 3, 4)))
