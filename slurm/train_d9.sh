#!/usr/bin/env bash
# Train at d=9 on one GPU. From the repository's root:  sbatch slurm/train_d9.sh [ARGUMENTS OF toric-dist train]
#SBATCH --job-name=toric-d9
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=04:15:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so the rest is found from the working directory.
source slurm/job.sh || { echo "submit from the repository's root" >&2; exit 2; }

train_on_gpu --d 9 --time 4h "$@"
