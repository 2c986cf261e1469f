#!/usr/bin/env bash
# A schedule's search on CPU nodes. From the repository's root:
#   sbatch [--array=0-N] slurm/design_array.sh --hx FILE --hz FILE [ARGUMENTS OF toric-dist design]
# Each task searches by itself for the --time. The last to end takes as long again to refine and race all that was found.
#SBATCH --job-name=toric-design
#SBATCH --array=0-7
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
# Slurm runs a copy of this script, so the rest is found from the working directory.
source slurm/job.sh || { echo "submit from the repository's root" >&2; exit 2; }

results=runs/design-$SLURM_ARRAY_JOB_ID previous=""
for word in "$@"; do
  [[ $word != --out=* ]] || results=${word#--out=}
  [ "$previous" != --out ] || results=$word
  previous=$word
done
ended=$results/.ended-$SLURM_ARRAY_JOB_ID
if [ ! -e "$ended/$SLURM_ARRAY_TASK_ID" ]; then
  run_with_requeue design "$@" --resume --out "$results" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
  mkdir -p "$ended" && touch "$ended/$SLURM_ARRAY_TASK_ID"
fi

# Two tasks may end together, and only one can make the link.
tasks=("$ended"/*)
if [ "${#tasks[@]}" -ge "$SLURM_ARRAY_TASK_COUNT" ]; then
  ln -s "$SLURM_ARRAY_TASK_ID" "$ended/.last" 2>/dev/null || true
  if [ "$(readlink "$ended/.last")" = "$SLURM_ARRAY_TASK_ID" ]; then
    run_with_requeue design "$@" --resume --out "$results"
    echo "the best schedule of all is $results/schedule.json" >&2
  fi
fi
