#!/usr/bin/env bash
# Train on a circuit. From the repository's root:  sbatch slurm/train_circuit.sh [--circuit FILE] [ARGUMENTS OF toric-dist train]
#SBATCH --job-name=toric-circuit
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=00:45:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so the rest is found from the working directory.
source slurm/job.sh || { echo "submit from the repository's root" >&2; exit 2; }

# Proposing candidates is the costly part, and runs on CPUs. So this asks for actors, and for no GPU.
case " $* " in
  *" --circuit"* | *" --config"* | *" --noise"*) default=() ;;
  *) default=(--noise circuit) ;;
esac
train --time 30m --set actors=5 "${default[@]}" "$@"
