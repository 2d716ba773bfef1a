#!/bin/bash
# Many WK samples or scan points, farmed over groups of ranks as small as memory allows.
#   sbatch jobs/wk-farm.sbatch RUN.toml OUT.h5
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --output=hpcesr-%j.log
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Your site's modules, and whatever puts hpcesr on the PATH.
module load python openmpi
# srun takes the site's default MPI type. If yours needs another, export SLURM_MPI_TYPE here: see docs/cluster.md.

# Without --kill-on-bad-exit=0, Slurm may turn the ranks' 75 into 143.
srun --kill-on-bad-exit=0 hpcesr run "${1:?run file}" -o "${2:?output}" --resume
status=$?
# 75: the warning signal came, and a checkpoint is written. A start that made no progress gives 2.
if [ $status = 75 ]; then
    scontrol requeue "$SLURM_JOB_ID" || echo "Slurm does not requeue this job. Submit it again: it continues."
fi
exit $status
