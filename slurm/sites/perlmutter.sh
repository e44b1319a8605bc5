#SBATCH --constraint=cpu
#SBATCH --qos=regular
# Perlmutter's CPU nodes. Submit with `sbatch --account=YOUR_PROJECT`.
module load python cray-fftw
source "${PVERSUS_ENV:-$HOME/pversus-env}/bin/activate" || exit
export HDF5_USE_FILE_LOCKING=FALSE
# Slurm counts two hardware threads to a core here, so share out all 256.
launch=(srun --kill-on-bad-exit --cpu-bind=cores --cpus-per-task=$((256 / SLURM_NTASKS_PER_NODE)))
