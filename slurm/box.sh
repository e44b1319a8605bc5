#!/bin/bash
# A periodic box, with a rank for each memory (NUMA) domain and a thread for each of its cores.
# The arguments are those of `pversus find`:
#   sbatch box.sh --data snap_099.0.hdf5 --cellsize 2 -o voids.h5
#SBATCH --job-name=pversus-box
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --cpus-per-task=16
#SBATCH --time=00:30:00

# Without --kill-on-bad-exit, the other ranks would wait for a dead one until the time limit. Some versions
# of srun do not inherit --cpus-per-task, and would put all of a rank's threads on one core.
threads=${SLURM_CPUS_PER_TASK:-1}
launch=(srun --kill-on-bad-exit --cpus-per-task="$threads")

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

"${launch[@]}" pversus find --threads "$threads" "$@"
