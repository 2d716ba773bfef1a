#!/bin/bash
# Independent jobs, each with its array index as the seed, and then their merge:
#   job=$(sbatch --parsable jobs/array.sbatch RUN.toml FOLDER)
#   sbatch --dependency=afterok:$job jobs/merge.sbatch FOLDER OUT.h5
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --array=1-16
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --output=hpcesr-%A-%a.log
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

# Your site's modules, and whatever puts hpcesr on the PATH.
module load python openmpi
# srun takes the site's default MPI type. If yours needs another, export SLURM_MPI_TYPE here: see docs/cluster.md.

seed=$SLURM_ARRAY_TASK_ID
# Without --kill-on-bad-exit=0, Slurm may turn the ranks' 75 into 143.
srun --kill-on-bad-exit=0 hpcesr run "${1:?run file}" -o "${2:?folder}/seed-$seed.h5" --resume --set method.seed="$seed"
status=$?
# 75: the warning signal came, and a checkpoint is written. A start that made no progress gives 2.
# The last task has the whole array's id, so the task is named by its index.
if [ $status = 75 ]; then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID" || echo "Slurm does not requeue this job. Submit it again: it continues."
fi
exit $status
