#!/usr/bin/env bash
# usage, from the checkout: sbatch examples/slurm.sh CASE.toml RUN.h5
# Solves over as many allocations as it takes. Run `./run_mpi.sh doctor` on a login node first, as set-up
# needs the network.
#SBATCH --job-name=hrr-svs
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

# SLURM signals job steps, so the ranks must be started by srun.
export HRR_LAUNCHER=${HRR_LAUNCHER:-srun}
result=$2.json
./run_mpi.sh -n "$SLURM_NTASKS" svs "$1" -o "$2" --resume --json >"$result"
status=$?

# Status 3 is also that of a solve that cannot converge, which another allocation would not help.
if ((status == 3)) && grep -q '"interrupted": true' "$result"; then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
