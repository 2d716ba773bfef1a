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

# Your site's modules, and whatever puts hpcesr on the PATH. For MPICH, the MPI type is pmi2.
module load python openmpi hdf5
export SLURM_MPI_TYPE=pmix

seed=$SLURM_ARRAY_TASK_ID
srun hpcesr run "${1:?run file}" -o "${2:?folder}/seed-$seed.h5" --resume --set method.seed="$seed"
status=$?
# 75: the warning signal came, and a checkpoint is written. The next start continues from it.
if [ $status = 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit $status
