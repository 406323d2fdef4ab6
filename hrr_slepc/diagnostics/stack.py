"""The software stack, and the faults in it that most often stop a job on a cluster."""

import os

from hrr_slepc.parallel import Comm

# What each launcher tells its processes about the size of the job.
_SIZE_VARIABLES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "HRR_EXPECTED_RANKS", "SLURM_STEP_NUM_TASKS"


def launcher_fault(comm: Comm) -> str | None:
    """What is wrong if the launcher started several ranks but MPI finds only this one."""
    name = next((name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdecimal()), None)
    if comm.size > 1 or name is None or int(os.environ[name]) <= 1:
        return None
    return (
        f"the launcher started {os.environ[name]} ranks ({name}), but each thinks it is alone: the launcher is "
        "from another MPI than mpi4py's. Use the mpiexec of that MPI (set HRR_LAUNCHER for run_mpi.sh), or "
        "give srun its --mpi=pmix or --mpi=pmi2."
    )
