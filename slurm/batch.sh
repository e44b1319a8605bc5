#!/bin/bash
# Many mocks in one job, to their counts, multipoles and covariance. Its arguments are those of `pversus batch`:
#   sbatch batch.sh --data 'mocks/*.fits' --boxsize 500 --s-edges 0:120:8 -o mocks.h5
# After the time limit or a failure, submit it again: only the mocks that were in hand are repeated.
# So the time limit must hold a whole mock, with all its regions and every value of --beta.
# Leave out --overwrite, with which a requeued job would start afresh.
#SBATCH --job-name=pversus-batch
#SBATCH --nodes=2
# A mock to a core is the most efficient. If so many do not fit in memory, take fewer tasks of more CPUs.
#SBATCH --ntasks-per-node=128
#SBATCH --cpus-per-task=1
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Jobs of one name wait for each other, so several can be queued at once to get past the time limit.
#SBATCH --dependency=singleton

# Without --kill-on-bad-exit, the other ranks would wait for a dead one until the time limit.
threads=${SLURM_CPUS_PER_TASK:-1}
launch=(srun --kill-on-bad-exit --cpus-per-task="$threads")

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

"${launch[@]}" pversus batch --threads "$threads" "$@"
