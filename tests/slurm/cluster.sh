#!/usr/bin/env bash
# A private Slurm of one node on loopback, kept in the folder $1, until stdin closes. Its GPU is a stand-in.
set -euo pipefail
folder=$1 controller_port=$2 node_port=$3 first_job=$4
host=$(hostname -s)
mkdir "$folder/controller" "$folder/node"
export SLURM_CONF=$folder/slurm.conf

printf '%s\n' >"$SLURM_CONF" \
  ClusterName=tests SlurmUser=root "FirstJobId=$first_job" "SlurmctldHost=$host(127.0.0.1)" \
  "SlurmctldPort=$controller_port" "SlurmdPort=$node_port" CommunicationParameters=NoCtldInAddrAny,NoInAddrAny \
  "StateSaveLocation=$folder/controller" "SlurmctldPidFile=$folder/controller.pid" \
  "SlurmdSpoolDir=$folder/node" "SlurmdPidFile=$folder/node.pid" SlurmdParameters=config_overrides \
  "AuthInfo=socket=$folder/munge,cred_expire=5" ProctrackType=proctrack/linuxproc MailProg=/bin/true \
  SelectType=select/cons_tres SelectTypeParameters=CR_CPU GresTypes=gpu ReturnToService=2 \
  SchedulerParameters=batch_sched_delay=0,sched_interval=1 \
  "NodeName=$host NodeAddr=127.0.0.1 CPUs=8 RealMemory=65536 Gres=gpu:1" \
  "PartitionName=tests Nodes=ALL Default=YES"
echo "Name=gpu File=/dev/zero" >"$folder/gres.conf"
(umask 077 && head -c 64 /dev/urandom >"$folder/key")

shut_down() {
  timeout 10 scancel --partition=tests || true
  for _ in {1..30}; do
    [ -n "$(timeout 5 squeue --noheader)" ] || break
    sleep 1
  done
  jobs -p | xargs kill || true
  wait
}
trap shut_down EXIT
munged --foreground --force --socket="$folder/munge" --key-file="$folder/key" \
  --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed" &
for _ in {1..100}; do [ -S "$folder/munge" ] || sleep 0.1; done
slurmctld -D &
slurmd -D &
read -r || true
