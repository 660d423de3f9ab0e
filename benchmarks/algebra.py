"""Time the quaternion algebra beside NumPy, QuatIca and the qmatmul package."""

import argparse
from functools import partial

import numpy as np
import qmatmul
import quaternion
from protocol import load, print_table, side_by_side, timed
from quatica import solver, utils
from quatica.decomp import eigen
from quatica.decomp import qsvd as their

from sklearn_qbrp import linalg
from sklearn_qbrp.linalg import adjoint, to_complex

SIDE, RANK = 100, 20
normal = np.random.default_rng(0).standard_normal
floats, quaternions = quaternion.as_float_array, quaternion.as_quat_array


def races():
    """Yield what is timed, what it is compared with, and a call for each."""
    a = normal((400, 400, 4))
    hermitian, b = a + adjoint(a), a[:, :1]
    peer = "NumPy, on the complex form"
    for name, ours, numpys, arguments, options in [
        ("qsvd", linalg.qsvd, np.linalg.svd, [a], {}),
        ("qsvd, values alone", linalg.qsvd, np.linalg.svd, [a], {"compute_uv": False}),
        ("qqr", linalg.qqr, np.linalg.qr, [a], {}),
        ("qeigh", linalg.qeigh, np.linalg.eigh, [hermitian], {}),
        ("qpinv", linalg.qpinv, np.linalg.pinv, [a], {}),
        ("qsolve", linalg.qsolve, np.linalg.solve, [a, b], {}),
    ]:
        theirs = partial(numpys, *map(to_complex, arguments), **options)
        yield f"{name}, 400 × 400", peer, partial(ours, *arguments, **options), theirs

    pairs = normal((2, 20_000, 8, 8, 4))
    theirs = partial(np.matmul, *to_complex(pairs))
    yield "qmatmul, 20,000 of 8 × 8", peer, partial(linalg.qmatmul, *pairs), theirs
    a, b = normal((2, 1000, 1000, 4))
    x, y, ours = a[..., 0].copy(), b[..., 0].copy(), partial(linalg.qmatmul, a, b)
    # Eight in a row take about as long as ours, and so meet the same disturbances.
    yield (
        "qmatmul, 1000 × 1000",
        "8 real products",
        ours,
        lambda: [x @ y for _ in range(8)],
    )
    for form in ("algo_numpy_parallel", "direct_numpy_parallel"):
        yield "the same", f"qmatmul.dot, {form}", ours, partial(qmatmul.dot, a, b, form)

    batch = normal((500, 64, 32, 4))
    ours, theirs = partial(linalg.qsvd, batch), to_complex(batch)
    yield "qsvd, 500 of 64 × 32", peer, ours, partial(np.linalg.svd, theirs, False)


def speed():
    rows = []
    for name, peer, *calls in races():
        ours, theirs = side_by_side(*calls, repeat=7)
        rows.append([name, peer, f"{ours:.3f}", f"{ours / theirs:.2f}"])
    print_table(["work", "beside", "seconds", "time / theirs"], rows)


def distance(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def product(*factors):
    """Multiply without the code that is being judged."""
    return linalg.from_complex(np.linalg.multi_dot([to_complex(x) for x in factors]))


def factor_error(a, left, right):
    """Return the larger of the errors in the product and in left's orthonormality."""
    identity = np.eye(left.shape[1])[..., None] * [1, 0, 0, 0]
    gram = product(adjoint(left), left)
    return max(distance(product(left, right), a), distance(gram, identity))


def their_svd(a, method=their.classical_qsvd_full, **options):
    u, s, v = method(quaternions(a), **options)
    return floats(u), s, adjoint(v)


def their_pinv(a):
    inverse = utils.compute_real_svd_pinv(utils.real_expand(quaternions(a)))
    return floats(utils.real_contract(inverse, *a.shape[1::-1]))


def their_solve(a, b):
    method = solver.QGMRESSolver(tol=1e-12, preconditioner="left_lu")
    return floats(method.solve(quaternions(a), quaternions(b))[0])


def their_eigh(a):
    values, vectors = eigen.quaternion_eigendecomposition(quaternions(a))
    return values, floats(vectors)


def contests():
    """Yield a name, the arguments, our function and QuatIca's, and a result's error."""
    a, b = normal((2, SIDE, SIDE, 4))
    repeated = linalg.qqr(a)[0] * np.repeat([3, 2, 1, 0], SIDE // 4)[:, None]
    repeated = product(repeated, linalg.qqr(b)[0])
    yield (
        "qmatmul", (a, b), linalg.qmatmul,
        lambda *pair: floats(utils.quat_matmat(*map(quaternions, pair))),
        lambda c, *pair: distance(c, product(*pair)),
    )  # fmt: skip
    for name, matrix in [("qsvd", a), ("qsvd, repeated values", repeated)]:
        yield (
            name, (matrix,), linalg.qsvd, their_svd,
            lambda f, x: factor_error(x, f[0], f[1][:, None, None] * f[2]),
        )  # fmt: skip
    yield (
        "qqr", (a,), linalg.qqr, lambda x: [*map(floats, their.qr_qua(quaternions(x)))],
        lambda f, x: factor_error(x, *f),
    )  # fmt: skip
    yield (
        "qeigh", (a + adjoint(a),), linalg.qeigh, their_eigh,
        lambda f, x: factor_error(x, f[1], f[0][:, None, None] * adjoint(f[1])),
    )  # fmt: skip
    yield (
        "qpinv",
        (a,),
        linalg.qpinv,
        their_pinv,
        lambda p, x: distance(product(x, p, x), x),
    )
    yield (
        "qsolve", (a, b[:, :1]), linalg.qsolve, their_solve,
        lambda x, matrix, side: distance(product(matrix, x), side),
    )  # fmt: skip


def beside_quatica():
    rows = []
    for name, arguments, *functions, error in contests():
        calls = [partial(function, *arguments) for function in functions]
        errors = [f"{error(call(), *arguments):.0e}" for call in calls]
        ours, theirs = side_by_side(*calls, repeat=3)
        rows.append([name, f"{theirs / ours:.1f}", *errors])
    header = [f"{SIDE} × {SIDE}", "QuatIca's time / ours", "our error", "its error"]
    print_table(header, rows)


def low_rank(path):
    image = np.pad(load(path), [(0, 0), (0, 0), (1, 0)])
    least = np.linalg.norm(linalg.qsvd(image, compute_uv=False)[RANK:])
    theirs = partial(their_svd, image, R=RANK)
    methods = {
        "qbrp": partial(linalg.qbrp, image, RANK),
        "qbrp, n_iter=1": partial(linalg.qbrp, image, RANK, n_iter=1),
        "qsvd, truncated": partial(linalg.qsvd, image),
        "QuatIca rand_qsvd": partial(theirs, their.rand_qsvd),
    }
    for passes in (2, 4):
        name = f"QuatIca pass_eff_qsvd, {passes} passes"
        methods[name] = partial(theirs, their.pass_eff_qsvd, n_passes=passes)
    rows, unit = [], None
    for name, call in methods.items():
        (u, s, vh), seconds = timed(call, repeat=3 if "QuatIca" in name else 10)
        error = np.linalg.norm(product(u[:, :RANK] * s[:RANK, None], vh[:RANK]) - image)
        unit = unit or seconds
        rows.append([name, f"{seconds / unit:.1f}", f"{error / least:.4f}"])
    print_table([f"rank {RANK}", "time / qbrp's", "error / optimum"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image")
    args = parser.parse_args()
    speed()
    print()
    beside_quatica()
    print()
    low_rank(args.image)


if __name__ == "__main__":
    main()
