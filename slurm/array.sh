#!/bin/bash
# Many mocks, a job each. Job N takes line N of a list of files, and writes voids/N.h5.
#   ls mocks/*.npy > mocks.txt
#   sbatch --array=1-$(wc -l < mocks.txt)%20 array.sh mocks.txt --boxsize 2000
# Submit it again to make up for jobs that failed: finished mocks are skipped.
#SBATCH --job-name=pversus-array
#SBATCH --array=1-100%20
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=00:15:00

list=${1:?give a file that lists the mocks}
shift
mock=$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$list")
result=voids/$SLURM_ARRAY_TASK_ID.h5
: "${mock:?$list has no line $SLURM_ARRAY_TASK_ID}"

# A result appears whole or not at all, so one that exists is finished.
[[ -e $result ]] && exit 0
mkdir -p voids

# Without --kill-on-bad-exit, the other ranks would wait for a dead one until the time limit. Some versions
# of srun do not inherit --cpus-per-task, and would put all of a rank's threads on one core.
threads=${SLURM_CPUS_PER_TASK:-1}
launch=(srun --kill-on-bad-exit --cpus-per-task="$threads")

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

"${launch[@]}" pversus find --data "$mock" --output "$result" --threads "$threads" "$@"
