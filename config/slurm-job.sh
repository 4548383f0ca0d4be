#!/usr/bin/env bash
# Usage: sbatch [sbatch options] slurm-job.sh --config run.toml [other options of `cumulants run`]
# The job inherits your PATH, so activate the environment and load your site's MPI first.
#SBATCH --job-name=cumulants
#SBATCH --ntasks=6
#SBATCH --time=04:00:00
# The ranks get SIGUSR1 this many seconds before the limit: time for one step and a checkpoint.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# pmi2 suits MPICH; Open MPI wants pmix. `srun --mpi=list` shows what your site has.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=0 cumulants run "$@" --resume
status=$?

# 75 means stopped with a checkpoint. --requeue only permits a requeue, so the job asks for its own.
if [[ $status == 75 ]]; then
    scontrol requeue "$SLURM_JOB_ID" && exit 0
fi
exit $status
