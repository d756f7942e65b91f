#!/usr/bin/env bash
# Many graphs, one for each task of an array. LIST has one path a line:
#
#   sbatch --array "1-$(grep -c '' LIST)" array.sbatch LIST FOLDER [options of `stgl cluster`]
#
# Line 7, data/rome.csv, gives FOLDER/7-rome.csv. Submit it again to run only what is unfinished.
#SBATCH --job-name=stgl-array
#SBATCH --ntasks=1
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@300
set -euo pipefail
export OMP_NUM_THREADS=1
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2} # for MPICH; Open MPI needs pmix

list=${1:?give a list of inputs} folder=${2:?give a folder for the results}
line=${SLURM_ARRAY_TASK_ID:?submit this with --array}
input=$(sed -n "${line}p" "$list")
: "${input:?line $line of $list is empty}"
srun --kill-on-bad-exit stgl cluster "${@:3}" --resume \
    --output="$folder/$line-$(basename -- "$input")" -- "$input"
