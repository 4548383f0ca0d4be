#!/usr/bin/env bash
# Usage: sbatch [sbatch options] slurm-job.sh --config run.toml [other options of `cumulants run`]
# The job inherits your PATH, so activate the environment and load your site's MPI first.
# In a job array, %a in an option stands for the task's number, as in --out run-%a.
#SBATCH --job-name=cumulants
#SBATCH --ntasks=6
#SBATCH --time=04:00:00
# The ranks get SIGUSR1 this many seconds before the limit: time for one step and a checkpoint.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# The job gives up after this many tries in a row that fail, or that take in no new row.
most_tries=${CUMULANTS_TRIES:-4}
# Slurm counts restarts, also those that it makes itself for a lost node. This file has the count at the last progress.
restarts=${SLURM_RESTART_COUNT:-0}
job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # One task's own id is also that of the whole array.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi
record=.cumulants-job-$job
try=$((restarts - $(cat "$record" 2>/dev/null || echo 0) + 1))

finish() { # STATUS [MESSAGE]
    [[ -z ${2:-} ]] || echo "error: $2" >&2
    rm -f "$record"
    exit "$1"
}
give_up() { finish "$1" "giving up after $most_tries tries in a row that failed or took in no new row"; }
((try <= most_tries)) || give_up 1

# Preemption and scancel send SIGTERM to this shell too. It must outlive the run, to record the run's progress.
terminated=false
trap 'terminated=true' TERM

# MPICH names its shared memory after the job and the step, and a killed try leaves its own behind. Steps count from
# zero again after a requeue, so use up the numbers of the earlier tries.
for ((step = 0; step < restarts; step++)); do
    srun --mpi=none --nodes=1 --ntasks=1 true
done
$terminated && exit 75

# Every try resumes, except that --overwrite holds for the first.
options=() start=--resume
for option in "$@"; do
    if [[ $option != --overwrite ]]; then
        options+=("$option")
    elif ((restarts == 0)); then
        start=--overwrite
    fi
done

# pmi2 suits MPICH; Open MPI wants pmix. `srun --mpi=list` shows what your site has.
# Ranks end together, so --wait ends the step soon after one is lost. Killing at the first bad exit would hide a 75.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=0 --wait=10 \
    cumulants run "${options[@]}" $start --need-progress
status=$?

case $status in
0 | 2) finish $status ;;                   # Done, or bad input that no further try would mend.
75) echo $((restarts + 1)) >"$record" ;; # Stopped with a checkpoint, further on than before.
*)
    echo "Try $try of $most_tries ended with status $status" >&2
    ((try < most_tries)) || give_up $status
    ;;
esac
# Slurm itself requeues a job that it has preempted, and a requeue from here would revive one that was cancelled.
$terminated && exit $status
# --requeue only permits a requeue, so the job asks for its own.
scontrol requeue "$job" || finish $status "the job could not be requeued: submit it again to go on"
