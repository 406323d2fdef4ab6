"""The library leaves the program that imports it alone."""

import gc
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import hrr_slepc as hrr
from dense import Dense
from support import call, mpirun


def split_communicators():
    world = MPI.COMM_WORLD
    comm = world.Split(world.rank // 2)
    dense = Dense.random(40, seed=world.rank // 2)
    # The second group makes no call until the first has finished, so any use of the world would hang.
    for group in 0, 1:
        if world.rank // 2 == group:
            svs = hrr.singular_vectors(dense.problem(comm=comm), 3, 1e-8)
            np.testing.assert_allclose(svs.sigma, dense.sigma(3), rtol=1e-7)
        world.Barrier()
    gc.disable()
    for turn in range(6):
        for chosen, problem in (comm, dense), (world, Dense.random(30)):
            svs = hrr.singular_vectors(problem.problem(comm=chosen), 2, 1e-8)
            np.testing.assert_allclose(svs.sigma, problem.sigma(2), rtol=1e-7)
            if turn % world.size == world.rank:
                gc.collect()
    comm.Free()
    # Two entries on three ranks leave one rank with nothing.
    tiny = Dense.random(2)
    np.testing.assert_allclose(hrr.singular_vectors(tiny.problem(), 1, 1e-8).sigma, tiny.sigma(1), rtol=1e-7)


def test_split_communicators_uneven_garbage_collection_and_idle_ranks():
    job = call(3, split_communicators)
    assert job.stdout == job.stderr == ""


@pytest.mark.parametrize(
    "imports",
    [
        "import hrr_slepc as hrr",
        "from petsc4py import PETSc; import hrr_slepc as hrr",
        "import hrr_slepc as hrr, sys, slepc4py; slepc4py.init(sys.argv)",
    ],
)
def test_prefixed_options_apply_whatever_the_import_order(imports):
    solve = "import numpy; hrr.singular_vectors(hrr.Problem(numpy.arange(99.0), 1.0), 2)"
    options = "-hrr_eps_ncv", "17", "-hrr_eps_view", "-eps_ncv", "23"
    assert "(ncv): 17" in mpirun(1, "-c", f"{imports}; {solve}", *options).stdout


def many_solves():
    def resident_mb():
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6

    numbers, received = [signal.SIGHUP, signal.SIGTERM, signal.SIGUSR1], []
    for number in numbers:
        signal.signal(number, lambda number, frame: received.append(number))
    np.random.seed(1)
    growth = np.r_[9.0, 5.0, np.full(4998, 0.1)]
    for count in range(220):
        if count == 20:
            before = resident_mb()
        hrr.singular_vectors(hrr.Problem(growth, 1.0), 1, options={"eps_ncv": 8})
    # One vector leaked by each solve would be 8 MB.
    assert resident_mb() - before < 2, resident_mb() - before
    print(resident_mb() - before)
    from petsc4py import PETSc

    assert not PETSc.Options().hasName("hrr_eps_ncv")
    assert np.random.random() == np.random.RandomState(1).random()
    for number in numbers:
        signal.raise_signal(number)
    assert received == numbers


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux's account of memory")
def test_200_solves_leave_nothing_behind():
    print(call(1, many_solves).stdout)
