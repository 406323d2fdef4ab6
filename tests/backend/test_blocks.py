"""An operator that takes blocks is given several vectors at once, and any other only one."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from dense import Dense
from support import call


def recording(matrix, widths, takes_blocks):
    """`widths` gets the number of vectors in each call, or 0 for one that came alone."""
    rows, columns = (hrr.Layout.even(MPI.COMM_WORLD, size) for size in matrix.shape)

    def times(entries, source, target):
        def apply(x):
            widths.append(len(x) if x.ndim == 2 else 0)
            return source.gather(x) @ entries[target.owned].T

        return apply

    return hrr.Operator(
        times(matrix, columns, rows), times(matrix.T, rows, columns), rows, columns, takes_blocks=takes_blocks
    )


def mixed_operators(*choices):
    dense = Dense.random(120)
    for blocked in map(set, choices):
        widths = {name: [] for name in "MLH"}
        M, L, H = (recording(getattr(dense, name), widths[name], name in blocked) for name in "MLH")
        observations = hrr.Observations(H, dense.R)
        problem = dense.problem(propagator=M, background=hrr.Background(sqrt=L), observations=observations)
        widths["M"].clear()
        svs = hrr.singular_vectors(problem, 20, 1e-6)
        np.testing.assert_allclose(svs.sigma, dense.sigma(20), rtol=1e-6)
        assert {name for name, seen in widths.items() if max(seen) > 1} == blocked
        assert 1 not in widths["M"]
        runs = svs.applications["propagator"] + svs.applications["adjoint"]
        assert runs == np.maximum(widths["M"], 1).sum()


def test_only_operators_that_take_blocks_get_them():
    mixed_operators("MLH", "M", "H", "")


def test_blocks_on_three_ranks():
    call(3, mixed_operators, "MH")


def test_a_long_block_goes_in_pieces():
    matrix, widths = Dense.random(40).H, []
    operator = recording(matrix, widths, True)
    np.testing.assert_allclose(operator.apply_block(np.eye(40)), matrix.T)
    np.testing.assert_allclose(operator.T.apply_block(np.eye(20)), matrix)
    assert widths == [16, 16, 8, 16, 4]


def test_a_block_that_comes_back_as_columns_is_named():
    dense = Dense.random(120)
    right = recording(dense.M, [], True)
    wrong = replace(right, apply=lambda x: right.apply(x).T)
    with pytest.raises(hrr.OperatorError, match=r"the propagator takes blocks.*the shape \(120, "):
        hrr.singular_vectors(dense.problem(propagator=wrong), 5)


def test_check_finds_a_block_that_differs_from_its_vectors():
    dense = Dense.random(12)
    right = recording(dense.M, [], True)
    wrong = replace(right, adjoint=lambda y: right.adjoint(y[::-1] if y.ndim == 2 else y))
    for operator, failed in (right, []), (wrong, ["propagator: linearity"]):
        assert [
            test.name for test in hrr.check(dense.problem(propagator=operator)) if not test.passed
        ] == failed
