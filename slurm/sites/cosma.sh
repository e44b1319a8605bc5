#SBATCH --partition=cosma8
#SBATCH --exclusive
# COSMA8. Submit with `sbatch --account=YOUR_PROJECT`.
module purge
module load gnu_comp/14.1.0 openmpi/5.0.3 python/3.12.4 fftw
source "${PVERSUS_ENV:-$HOME/pversus-env}/bin/activate" || exit
launch=(mpirun -np "$SLURM_NTASKS" --map-by "slot:PE=${SLURM_CPUS_PER_TASK:-1}")
