#!/bin/bash
# Ranks with several threads each: for more cores than the mesh has planes, or to save memory.
#   sbatch hybrid.sh --data snap_099.0.hdf5 --nmesh 4096 -o voids.h5
#SBATCH --job-name=pversus-hybrid
#SBATCH --nodes=16
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=8
#SBATCH --time=00:30:00

# Some versions of srun do not inherit --cpus-per-task, and would put all of a rank's threads on one core.
threads=${SLURM_CPUS_PER_TASK:-1}
launch=(srun --kill-on-bad-exit --cpus-per-task="$threads")

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

"${launch[@]}" pversus find --threads "$threads" "$@"
