import jax
import numpy as np
import pytest
from scipy import sparse

from seculex_batch.lp.exact.split_matrix import SplitMatrix
from seculex_batch.lp.kernels.alone import pdhg_kernel
from seculex_batch.lp.kernels.estimates import estimate_kernel
from seculex_batch.lp.kernels.matrices import padded_sparse, scale_and_pad

DENSE, TREE = np.ones((3, 50)), np.kron(np.eye(100), np.ones(13))


@pytest.mark.parametrize("matrix", [DENSE, TREE], ids=["dense", "sparse"])
def test_the_kernels_lower_for_cuda_with_their_loops_on_the_device(matrix):
    with jax.enable_x64(True):
        scaled = scale_and_pad(sparse.csr_array(matrix))
        data = [np.zeros((4, len(a), 16)) for a in (scaled.row_factor, scaled.column_factor)]
        exported = jax.export.export(pdhg_kernel, platforms=["cuda"])(
            scaled, *data, tolerance=1e-6, room=0.0, limit=9
        )
    code = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert "stablehlo.while" in code and "f64" in code and "callback" not in code


def test_pdhg_on_a_large_part_lowers_for_cuda_in_single_precision():
    split = SplitMatrix.of(sparse.csr_array(np.vstack([TREE, np.ones(1300)])))
    matrix = padded_sparse(split, split.order, np.float32)
    by_row, by_column = np.zeros((2, 512, 16), np.float32), np.zeros((3, 4096, 16), np.float32)
    with jax.enable_x64(True):
        exported = jax.export.export(estimate_kernel, platforms=["cuda"])(
            matrix, np.int32(64), by_row, by_column
        )
    assert [a.dtype for a in exported.out_avals] == [np.float32] * 2
    assert "stablehlo.while" in exported.mlir_module() and "callback" not in exported.mlir_module()


def test_a_large_matrix_is_held_as_the_tree_gives_it():
    matrix, rng = np.vstack([TREE, np.linspace(1, 2, 1300)]), np.random.default_rng(0)
    with jax.enable_x64(True):
        held, rows, columns = scale_and_pad(sparse.csr_array(matrix))
        x, y = rng.random((len(columns), 2)), rng.random((len(rows), 2))
        scaled = np.asarray(rows[:101] * matrix * columns[:1300].T)
        assert sum(leaf.size for leaf in jax.tree.leaves(held)) < matrix.size
        assert np.asarray(held.times(x))[:101] == pytest.approx(scaled @ x[:1300])
        assert np.asarray(held.transposed_times(y))[:1300] == pytest.approx(scaled.T @ y[:101])


def test_scaling_leaves_a_norm_of_at_most_one():
    matrix = np.random.default_rng(0).normal(size=(6, 40)) * np.logspace(-5, 3, 6)[:, None]
    with jax.enable_x64(True):
        values, _, rows, columns = (
            np.asarray(a) for a in jax.tree.leaves(scale_and_pad(sparse.csr_array(matrix)))
        )
    assert values[:6, :40] == pytest.approx(rows[:6] * matrix * columns[:40].T)
    assert 0.3 < np.linalg.norm(values, 2) <= 1 + 1e-12
