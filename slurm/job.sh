# shellcheck shell=bash
# What the job scripts share. They source this file; it is not submitted itself.

: "${TORIC_DIST_MAX_REQUEUES:=20}"
STOPPED_WITH_CHECKPOINT=75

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
    srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" "$toric_dist" "$@" &
    step=$!
    while kill -0 "$step" 2>/dev/null; do
      # srun forwards USR1 to its tasks, but takes TERM as an order to kill them.
      [ -z "$signalled" ] || kill -USR1 "$step" 2>/dev/null || true
      sleep 1 &
      wait $! || true
    done
    wait "$step" && return || status=$?
    # 138 is death by USR1: a command that keeps no checkpoint, or one that had not yet started.
    [ "$status" -eq "$STOPPED_WITH_CHECKPOINT" ] || [ "$status" -eq 138 ] || exit "$status"
  fi
  requeue
  exit "$STOPPED_WITH_CHECKPOINT"
}

requeue() {
  local count=${SLURM_RESTART_COUNT:-0}
  if [ "$count" -ge "$TORIC_DIST_MAX_REQUEUES" ]; then
    echo "not requeueing: this job has been restarted $count times (TORIC_DIST_MAX_REQUEUES)" >&2
  elif [[ $(scontrol show job "$SLURM_JOB_ID") != *JobState=RUNNING* ]]; then
    echo "not requeueing: Slurm is ending this job, and requeues it itself if it was preempted" >&2
  else
    echo "requeueing job $SLURM_JOB_ID (restart $((count + 1)) of $TORIC_DIST_MAX_REQUEUES)" >&2
    scontrol requeue "$SLURM_JOB_ID"
  fi
}

# The job keeps its number when it is requeued, and so its run folder. Later arguments override earlier ones.
train() {
  run_with_requeue train --resume --out "runs/$SLURM_JOB_NAME-$SLURM_JOB_ID" "$@"
}
