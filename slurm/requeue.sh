#!/bin/bash
# Stops shortly before the time limit, goes back into the queue, and resumes from its checkpoint.
# So it does when a node fails, or its processes are killed.
# Its arguments are those of `pversus find`, as in: sbatch THIS_FILE --data snap_099.0.hdf5 -o voids.h5
#SBATCH --job-name=pversus
#SBATCH --nodes=16
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=16
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The warning must come early enough to finish one radius, or to write the result.
#SBATCH --signal=B:USR1@300

checkpoint=pversus-$SLURM_JOB_ID.checkpoint # a requeued job keeps its id
most_restarts=10
saved() { stat --format=%s "$checkpoint" 2>/dev/null; }
saved_before=$(saved)

# Without --kill-on-bad-exit, the other ranks would wait for a dead one until the time limit. Some versions
# of srun do not inherit --cpus-per-task, and would put all of a rank's threads on one core.
threads=${SLURM_CPUS_PER_TASK:-1}
launch=(srun --kill-on-bad-exit --cpus-per-task="$threads")

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

# In the background, because a shell handles signals only between commands. The launcher passes them on.
"${launch[@]}" pversus find --checkpoint "$checkpoint" --threads "$threads" "$@" &
launcher=$!
trap 'warned=yes; kill -USR1 $launcher' USR1
warned=yes
while [[ $warned ]]; do # a signal cuts `wait` short
    warned=
    wait $launcher
    status=$?
done

# srun gives the same status for killed ranks as for a fault that would recur, so go on only after progress.
worth_resuming() { ((status == 75)) || { ((status != 2)) && [[ $(saved) != "$saved_before" ]]; }; }
not_cancelled() { [[ $(squeue --noheader --job="$SLURM_JOB_ID" --format=%T) == RUNNING ]]; }

if ((status == 0)); then
    rm -f "$checkpoint"
elif ((${SLURM_RESTART_COUNT:-0} < most_restarts)) && worth_resuming && not_cancelled; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
