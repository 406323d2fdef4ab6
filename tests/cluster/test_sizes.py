"""What bounds a large job: its control group's memory, and the length of an MPI message."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from mpi4py.util import pkl5

import hrr_slepc as hrr
from hrr_slepc.memory import control_group_room, release_freed
from hrr_slepc.operators import petsc
from hrr_slepc.parallel import on_root
from support import call

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/memory.max": "1000\n",
    "sys/fs/cgroup/job/memory.current": "900\n",
    "sys/fs/cgroup/job/memory.stat": "anon 600\nfile 300\nshmem 50\nactive_file 50\ninactive_file 200\n",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/job\n1:name=systemd:/other\n0::/other\n",
    "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "10\n",
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "1000\n",
    "sys/fs/cgroup/memory/job/memory.usage_in_bytes": "400\n",
    "sys/fs/cgroup/memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 100\n",
}
CONTAINER = {
    "proc/self/cgroup": "4:memory:/docker/1f\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "1001\n",
}


@pytest.mark.parametrize(
    ("files", "room"), [(VERSION_2, 350), (VERSION_1, 700), (CONTAINER, 0), ({}, np.inf)]
)
def test_the_room_left_in_a_control_group(tmp_path, files, room):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert control_group_room(tmp_path) == room


class ShortMessages(MPI.Intracomm):
    """A communicator whose pickled calls overflow at 1 kB, as MPI's do at 2 GiB."""

    def __getattribute__(self, name):
        method = super().__getattribute__(name)
        if name not in ("bcast", "allgather", "alltoall", "gather", "scatter"):
            return method

        def limited(value):
            assert len(MPI.pickle.dumps(value)) < 1000
            return method(value)

        return limited


def long_messages():
    # Anything longer goes the way of a message beyond 2 GiB.
    pkl5._bigmpi.blocksize = 1000
    factor = np.arange(9000.0).reshape(90, 100)
    received = on_root(ShortMessages(MPI.COMM_WORLD), lambda: (factor, factor.T[::2]))
    assert (received[0] == factor).all() and (received[1] == factor.T[::2]).all()
    assert received[0].flags.writeable

    groups = hrr.Groups(3)
    groups.peers = ShortMessages(groups.peers)
    for rows, width in (7, 1000), (2, 1000), (0, 5), (4, 2):
        whole = np.arange(rows * width, dtype=np.float32).reshape(rows, width)
        joined = groups.join(groups.part(whole))
        assert joined.dtype == np.float32 and np.array_equal(joined, whole)
        results = groups.map(lambda block: (block[:, ::-1], block[:, :1].astype(float)), groups.part(whole))
        for result, expected in zip(results, (whole[:, ::-1], whole[:, :1].astype(float)), strict=True):
            assert result.dtype == expected.dtype and np.array_equal(result, groups.part(expected))
    assert np.array_equal(groups.join(groups.part(np.arange(5.0))), np.arange(5.0))
    with pytest.raises(hrr.OperatorError, match="ZeroDivisionError"):
        groups.map(lambda block: (block * (1 / groups.index),), np.ones((3, 2)))


def test_no_block_of_vectors_is_pickled_whole():
    call(3, long_messages)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="only Linux tells the resident size")
def test_freed_memory_goes_back_to_the_system_once_petsc_is_loaded():
    def resident_mb():
        return int(Path("/proc/self/status").read_text().split("RssAnon:")[1].split()[0]) / 1024

    petsc.start(MPI.COMM_WORLD)
    work = np.ones(200 * 2**17)
    before = resident_mb()
    del work
    release_freed()
    assert before - resident_mb() > 190
