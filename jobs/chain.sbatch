#!/bin/bash
# One job of a chain, for sites that forbid requeueing. Jobs of one name run in turn, and each continues the last,
# however that one ended. Those that find the work done end at once. Give each chain its own name.
#   for k in 1 2 3; do sbatch --job-name=NAME jobs/chain.sbatch RUN.toml OUT.h5; done
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=64
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --output=hpcesr-%j.log
#SBATCH --signal=USR1@600
#SBATCH --no-requeue
#SBATCH --dependency=singleton

# Your site's modules, and whatever puts hpcesr on the PATH.
module load python openmpi
# srun takes the site's default MPI type. If yours needs another, export SLURM_MPI_TYPE here: see docs/cluster.md.

# Without --kill-on-bad-exit=0, Slurm may turn the ranks' 75 into 143.
srun --kill-on-bad-exit=0 hpcesr run "${1:?run file}" -o "${2:?output}" --resume
