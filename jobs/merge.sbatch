#!/bin/bash
# Pools the results of array.sbatch, which shows how to submit both.
#SBATCH --account=ACCOUNT
#SBATCH --partition=PARTITION
#SBATCH --nodes=1
#SBATCH --mem=4G
#SBATCH --time=00:30:00
#SBATCH --output=hpcesr-%j.log

# Your site's modules, and whatever puts hpcesr on the PATH.
module load python openmpi

hpcesr merge "${1:?folder}"/seed-*.h5 -o "${2:?output}"
