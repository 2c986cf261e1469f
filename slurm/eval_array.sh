#!/usr/bin/env bash
# Sweep p, with one array task for each d. From the repository's root:
#   sbatch [--array=D,...] slurm/eval_array.sh [MODEL] [ARGUMENTS OF toric-dist eval]
#SBATCH --job-name=toric-eval
#SBATCH --array=5-13:2
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --mem=16G
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so the rest is found from the working directory.
source slurm/job.sh || { echo "submit from the repository's root" >&2; exit 2; }

results=runs/eval-$SLURM_ARRAY_JOB_ID
mkdir -p "$results"
run_with_requeue eval --d "$SLURM_ARRAY_TASK_ID" --p 0.1:0.2:0.01 --shots 100000 --device auto \
  --csv "$results/d$SLURM_ARRAY_TASK_ID.csv" "$@"
