"""The direct solver and the Helmholtz kernels, against SciPy and plain NumPy."""

import numpy as np
import pytest
from helpers import marmousi, relative_error
from scipy import sparse
from scipy.sparse.linalg import splu

from fwi_cli.compute.scratch import Scratch
from fwi_cli.compute.workers import Workers
from fwi_cli.earth.grid import Grid
from fwi_cli.physics.helmholtz import fields, stencil
from fwi_cli.physics.helmholtz.dissection import dissect
from fwi_cli.physics.helmholtz.multifrontal import Factorisation
from fwi_cli.physics.helmholtz.operator import Operator
from fwi_cli.physics.medium import Medium
from fwi_cli.physics.mesh import Mesh

OFFSETS = ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1))


def as_matrix(entries):
    nz, nx = entries.shape[:2]
    z, x = np.indices((nz, nx))
    upper = 0
    for k, (dz, dx) in enumerate(OFFSETS):
        inside = (z + dz < nz) & (x + dx >= 0) & (x + dx < nx)
        rows = (z * nx + x)[inside]
        values = entries[..., k][inside].astype(complex) / (2 if k == 0 else 1)
        upper = upper + sparse.csc_array((values, (rows, rows + dz * nx + dx)), shape=(nz * nx, nz * nx))
    return (upper + upper.T).tocsc()


def random_complex(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0]


def factorise(entries, workers=1):
    plan = dissect(entries.shape[:2])
    # NaN shows any read of an entry that was never written.
    storage = np.full(plan.factor_size, np.nan, entries.dtype)
    return plan, Factorisation(plan, entries, storage, Scratch(), Workers(workers))


@pytest.mark.parametrize("shape", [(1, 1), (1, 60), (2, 31), (5, 5), (33, 2), (13, 17), (64, 41), (130, 203)])
@pytest.mark.parametrize("workers", [1, 3])
def test_indefinite_matrices_of_any_shape_solve_as_superlu_does(shape, workers):
    entries = random_complex(0, *shape, 5)
    plan, factors = factorise(entries, workers)
    right_sides = random_complex(1, shape[0] * shape[1], 8)
    solution = right_sides[plan.node_at]
    factors.solve(solution)
    assert relative_error(solution[plan.position.ravel()], splu(as_matrix(entries)).solve(right_sides)) < 1e-7


@pytest.mark.parametrize("frequency", [15.0, 30.0])
def test_single_precision_holds_at_high_frequency_in_a_rough_model(frequency):
    vp = marmousi()[:, 300:600]
    mesh = Mesh(Grid(10.0, vp.shape), 10.0, (stencil.ABSORBING_CELLS,) * 2, False)
    entries = Operator(mesh, frequency, (1500, 4700)).matrix(Medium(mesh, {"vp": vp}), np.complex64)
    plan, factors = factorise(entries)
    sources = np.zeros((*mesh.shape, 8), np.complex64)
    sources[32, np.arange(20, 300, 35), np.arange(8)] = 1
    solution = sources.reshape(-1, 8)[plan.node_at]
    factors.solve(solution)
    exact = splu(as_matrix(entries)).solve(sources.reshape(-1, 8).astype(complex))
    assert relative_error(solution[plan.position.ravel()], exact) < 1e-3


def test_skipping_fronts_changes_nothing_where_the_solution_is_wanted():
    plan, factors = factorise(random_complex(2, 40, 57, 5))
    sources, receivers = plan.position[3, :8], plan.position[30, ::5]
    whole, pruned = np.zeros((40 * 57, 8), complex), np.full((40 * 57, 8), np.nan, complex)
    factors.clear(pruned, plan.paths_to_root(sources))
    whole[sources, np.arange(8)] = pruned[sources, np.arange(8)] = 1
    factors.solve(whole)
    factors.solve(pruned, plan.paths_to_root(sources), plan.paths_to_root(receivers))
    np.testing.assert_array_equal(pruned[receivers], whole[receivers])
    assert np.isnan(pruned).any()


def test_assembly_is_the_kronecker_form_and_has_its_transpose():
    axes = [stencil.axis_operators(random_complex(n, n + 1)) for n in (6, 9)]
    (kz, sz), (kx, sx) = (
        [np.diag(axis[1:, 0, i], -1) + np.diag(axis[:, 1, i]) + np.diag(axis[:-1, 2, i], 1) for i in (0, 1)]
        for axis in axes
    )
    weights, entries = random_complex(3, 6, 9, 3), np.empty((6, 9, 5), complex)
    stencil.assemble(weights, *axes, entries)
    terms = (-np.kron(sz, sx), np.kron(kz, sx) + np.kron(sz, kx), -np.kron(kz, kx))
    expected = sum(term * (c[:, None] + c) / 2 for term, c in zip(terms, weights.reshape(-1, 3).T, strict=True))
    np.testing.assert_allclose(as_matrix(entries).toarray(), expected, atol=1e-11)

    other, back = random_complex(4, 6, 9, 5), np.zeros_like(weights)
    stencil.assemble_transposed(other, *axes, back)
    assert (back * weights).sum() == pytest.approx((other * entries).sum(), rel=1e-11)


def test_field_kernels_match_sparse_algebra():
    plan, entries = dissect((7, 12)), 0.3 * random_complex(5, 7, 12, 5)
    matrix, u, v = as_matrix(entries), random_complex(6, 84, 16), random_complex(7, 84, 16)
    product, correlation = np.zeros_like(u), np.empty_like(entries)
    fields.add_product(entries, plan.position, u[plan.node_at], product)
    np.testing.assert_allclose(product[plan.position.ravel()], matrix @ u, atol=1e-12)
    fields.correlate(u[plan.node_at], v[plan.node_at], plan.position, plan.node_at, 2.0, correlation, 0, 84)
    assert (correlation * entries).sum() == pytest.approx(2 * (v * (matrix @ u)).sum(), rel=1e-11)
    norm = fields.residual_norm(entries, u[:, 0].reshape(7, 12).copy(), v[:, 0].reshape(7, 12).copy())
    assert norm == pytest.approx(np.linalg.norm(v[:, 0] - matrix @ u[:, 0]))
