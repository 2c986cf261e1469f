#!/usr/bin/env bash
# Train at d=7 on one GPU. From the repository's root:  sbatch slurm/train_d7.sh [ARGUMENTS OF toric-dist train]
#SBATCH --job-name=toric-d7
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=02:15:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so the rest is found from the working directory.
source slurm/job.sh || { echo "submit from the repository's root" >&2; exit 2; }

train_on_gpu --d 7 --time 2h "$@"
