#!/bin/bash
# A periodic box, with one rank on each core. The arguments are those of `pversus find`:
#   sbatch box.sh --data snap_099.0.hdf5 --cellsize 2 -o voids.h5
#SBATCH --job-name=pversus-box
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=128
#SBATCH --time=00:30:00

# Without --kill-on-bad-exit, the other ranks would wait for a dead one until the time limit.
launch=(srun --kill-on-bad-exit)

# SITE: paste a file from sites/ here, and move its #SBATCH lines up.

"${launch[@]}" pversus find --threads 1 "$@"
