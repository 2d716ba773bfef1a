#!/bin/bash
# The time of an AC step on 1, 2, 4, ... ranks, as a table and a figure. Submit it from the repository's top.
#   sbatch jobs/scaling.sbatch strong 30 strong.csv   # 30 spins throughout
#   sbatch jobs/scaling.sbatch weak 26 weak.csv       # 26 spins on one rank, one more for each doubling
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=64
#SBATCH --mem=0
#SBATCH --time=02:00:00
#SBATCH --output=hpcesr-%j.log

# Your site's modules, and whatever puts hpcesr on the PATH.
module load python openmpi
# srun takes the site's default MPI type. If yours needs another, export SLURM_MPI_TYPE here: see docs/cluster.md.

set -e
# With --ntasks-per-node alone, older Slurm leaves SLURM_NTASKS unset.
most=${SLURM_NTASKS:-$((SLURM_JOB_NUM_NODES * SLURM_NTASKS_PER_NODE))}
for ((ranks = 1; ranks <= most; ranks *= 2)); do
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + most - 1) / most))
    srun --nodes=$nodes --ntasks=$ranks python benchmarks/scaling.py "${1:?strong or weak}" "${2:?spins}" "${3:?table}"
done
python benchmarks/scaling.py plot "$2" "$3"
