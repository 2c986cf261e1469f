#!/usr/bin/env bash
# Train one model at d=9 with a rank on each GPU. From the repository's root:
#   sbatch [--nodes=N] [--ntasks-per-node=G --gres=gpu:G] slurm/train_multi_node.sh [ARGUMENTS OF toric-dist train]
#SBATCH --job-name=toric-d9-ranks
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:15:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so the rest is found from the working directory.
source slurm/job.sh || { echo "submit from the repository's root" >&2; exit 2; }

train_on_gpu --d 9 --time 4h "$@"
