#SBATCH --partition=standard
#SBATCH --mem=0
# LUMI-C. Submit with `sbatch --account=YOUR_PROJECT`.
module load cray-python cray-fftw
source "${PVERSUS_ENV:-$HOME/pversus-env}/bin/activate" || exit
launch+=(--cpu-bind=cores)
