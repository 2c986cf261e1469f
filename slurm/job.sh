# shellcheck shell=bash
# What the job scripts share. They source this file; it is not submitted itself.

: "${TORIC_DIST_MAX_REQUEUES:=20}"
: "${TORIC_DIST_RANK_WAIT:=120}" # seconds that srun waits for the other ranks once one has ended
STOPPED_WITH_CHECKPOINT=75
# One task of an array has the whole array's number as its own, so a task is named in full.
this_job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}}
this_job=${this_job:-$SLURM_JOB_ID}

if command -v toric-dist >/dev/null; then
  toric_dist=$(command -v toric-dist)
else
  toric_dist=$PWD/bin/toric-dist
fi

# Run toric-dist under srun. If a signal stops it, requeue the job to go on from where it was.
run_with_requeue() {
  local step="" signalled="" status
  # `--signal=B:` reaches only this shell, and bash runs a trap only between commands: hence `&` and `wait`.
  trap 'signalled=1' USR1 TERM
  "$toric_dist" --version  # on first use this sets up .venv, once instead of in every task
  if [ -z "$signalled" ]; then
    srun --wait="$TORIC_DIST_RANK_WAIT" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" "$toric_dist" "$@" &
    step=$!
    while kill -0 "$step" 2>/dev/null; do
      # srun forwards USR1 to its tasks, but takes TERM as an order to kill them.
      [ -z "$signalled" ] || kill -USR1 "$step" 2>/dev/null || true
      sleep 1 &
      wait $! || true
    done
    wait "$step" && return || status=$?
    # 138 and 143 are death by USR1 and by TERM: `eval`, which resumes from its CSV, or a command not yet started.
    case $status in
      "$STOPPED_WITH_CHECKPOINT" | 138 | 143) ;;
      *) exit "$status" ;;
    esac
  fi
  requeue
  exit "$STOPPED_WITH_CHECKPOINT"
}

requeue() {
  local count=${SLURM_RESTART_COUNT:-0}
  if [ "$count" -ge "$TORIC_DIST_MAX_REQUEUES" ]; then
    echo "not requeueing: this job has been restarted $count times (TORIC_DIST_MAX_REQUEUES)" >&2
  elif [[ $(scontrol show job "$this_job") != *JobState=RUNNING* ]]; then
    echo "not requeueing: Slurm is ending this job, and requeues it itself if it was preempted" >&2
  else
    echo "requeueing job $this_job (restart $((count + 1)) of $TORIC_DIST_MAX_REQUEUES)" >&2
    scontrol requeue "$this_job"
  fi
}

# The job keeps its number when it is requeued, and so its run folder. Later arguments override earlier ones.
train() {
  run_with_requeue train --resume --out "runs/$SLURM_JOB_NAME-$SLURM_JOB_ID" "$@"
}

# As `train`, with batches that keep a GPU busy, and an actor for each CPU that the learner and IO leave.
# A recipe of the user's own, or a run that has begun, keeps its settings.
train_on_gpu() {
  local folder="runs/$SLURM_JOB_NAME-$SLURM_JOB_ID" previous="" word cpus=${SLURM_CPUS_PER_TASK:-1}
  local sizes=(--config slurm/gpu.toml --set "actors=$((cpus > 3 ? cpus - 2 : 1))")
  for word in "$@"; do
    case $word in
      --preset* | --config* | --circuit* | --noise* | --rounds* | --checks* | --task*) sizes=() ;;
      --out=*) folder=${word#--out=} ;;
    esac
    [ "$previous" != --out ] || folder=$word
    previous=$word
  done
  [ ! -e "$folder/config.toml" ] || sizes=()
  train "${sizes[@]}" "$@"
}
