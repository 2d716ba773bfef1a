#!/bin/bash
# Few ranks with many threads, which needs fewer swaps. Give each rank one NUMA domain.
#   sbatch jobs/hybrid.sbatch RUN.toml OUT.h5
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --output=hpcesr-%j.log
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Your site's modules, and whatever puts hpcesr on the PATH.
module load python openmpi
# srun takes the site's default MPI type. If yours needs another, export SLURM_MPI_TYPE here: see docs/cluster.md.

# Many sites set this to 1, which would leave a rank's other cores idle.
export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
# Without --kill-on-bad-exit=0, Slurm may turn the ranks' 75 into 143.
srun --kill-on-bad-exit=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" hpcesr run "${1:?run file}" -o "${2:?output}" --resume
status=$?
# 75: the warning signal came, and a checkpoint is written. A start that made no progress gives 2.
if [ $status = 75 ]; then
    scontrol requeue "$SLURM_JOB_ID" || echo "Slurm does not requeue this job. Submit it again: it continues."
fi
exit $status
