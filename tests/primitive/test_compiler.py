"""Kernels run whatever the state of the disk cache."""

from support import mpirun

SCRIPT = """
from hrr_models.compiler import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def run(folder, ranks=1, **env):
    if not (folder / "script.py").exists():
        (folder / "script.py").write_text(SCRIPT)
    return mpirun(ranks, folder / "script.py", env={"NUMBA_CACHE_DIR": "", **env}).stdout


def test_ranks_that_start_together_fill_the_cache(tmp_path):
    assert run(tmp_path, ranks=2).count("42") == 2
    assert run(tmp_path).split() == ["42", "1"]


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    # A file in the folder's place stops even the superuser.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    assert run(tmp_path, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)).split() == ["42", "0"]
