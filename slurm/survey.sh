#!/bin/bash
# A survey: galaxies, randoms, and then any other arguments of `pversus find`.
#   sbatch survey.sh LRG_NGC.dat.fits 'LRG_NGC_*.ran.fits' --data-weights WEIGHT --random-weights WEIGHT -o voids.h5
#SBATCH --job-name=pversus-survey
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=16
#SBATCH --time=00:30:00

galaxies=${1:?give the galaxies} randoms=${2:?give the randoms: a file, or a pattern in quotes}
shift 2

# Without --kill-on-bad-exit, the other ranks would wait for a dead one until the time limit. Some versions
# of srun do not inherit --cpus-per-task, and would put all of a rank's threads on one core.
threads=${SLURM_CPUS_PER_TASK:-1}
launch=(srun --kill-on-bad-exit --cpus-per-task="$threads")

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

"${launch[@]}" pversus find --data "$galaxies" --random "$randoms" --threads "$threads" "$@"
