#!/usr/bin/env bash
# A sweep on CPU nodes. From the repository's root:
#   sbatch [--array=0-N] slurm/eval_array.sh [MODEL] --circuit FILES [ARGUMENTS OF toric-dist eval]
#     Each task takes a share of every circuit's shots, and report.txt holds the merged results.
#   sbatch [--array=D,...] [--gres=gpu:1] slurm/eval_array.sh [MODEL] [ARGUMENTS OF toric-dist eval]
#     The toric code, with one task for each d.
#SBATCH --job-name=toric-eval
#SBATCH --array=5-13:2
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
share=(--d "$SLURM_ARRAY_TASK_ID" --p 0.1:0.2:0.01 --device auto --csv "$results/d$SLURM_ARRAY_TASK_ID.csv")
reporting=() previous=""
for word in "$@"; do
  case $word in
    --circuit | --circuit=*)
      share=(--shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" --csv "$results/shard$SLURM_ARRAY_TASK_ID.csv")
      ;;
    --target=*) reporting=("$word") ;;
  esac
  [ "$previous" != --target ] || reporting=(--target "$word")
  previous=$word
done
mkdir -p "$results"
run_with_requeue eval --shots 100000 "${share[@]}" "$@"

# Every task merges what there is, one at a time, so the last to end leaves the whole.
if compgen -G "$results/*.csv" >/dev/null; then
  exec 9>"$results/.lock"
  flock 9 || true
  draft=$results/.report-$SLURM_ARRAY_TASK_ID
  "$toric_dist" analyze family "$results"/*.csv "${reporting[@]}" --plot "$results/report.png" >"$draft"
  mv "$draft" "$results/report.txt"
  echo "the merged results are in $results/report.txt" >&2
fi
