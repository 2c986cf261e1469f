#!/usr/bin/env bash
# A private Slurm of two nodes, kept in the folder $1, until stdin closes. Each node has its own host name, address
# and /etc/hosts, in namespaces that one veth pair joins and nothing else reaches. `$1/on NODE COMMAND` runs on one.
set -euo pipefail
folder=$1
declare -A addresses=([alpha]=10.99.0.1 [beta]=10.99.0.2)
export SLURM_CONF=$folder/slurm.conf
mkdir "$folder/controller"

printf '%s\n' >"$SLURM_CONF" \
  ClusterName=pair SlurmUser=root "SlurmctldHost=alpha(${addresses[alpha]})" \
  "StateSaveLocation=$folder/controller" "SlurmctldPidFile=$folder/controller.pid" \
  "SlurmdSpoolDir=$folder/%n" "SlurmdPidFile=$folder/%n.pid" SlurmdParameters=config_overrides \
  "AuthInfo=socket=$folder/munge,cred_expire=5" ProctrackType=proctrack/linuxproc MailProg=/bin/true \
  SelectType=select/cons_tres SelectTypeParameters=CR_CPU_Memory GresTypes=gpu ReturnToService=2 \
  SchedulerParameters=batch_sched_delay=0,sched_interval=1 SlurmdTimeout=15 MessageTimeout=5 KillWait=30 \
  PreemptType=preempt/partition_prio PreemptMode=REQUEUE \
  "NodeName=alpha NodeAddr=${addresses[alpha]} CPUs=4 RealMemory=65536 Gres=gpu:1" \
  "NodeName=beta NodeAddr=${addresses[beta]} CPUs=4 RealMemory=65536 Gres=gpu:1" \
  "PartitionName=usual Nodes=ALL Default=YES" "PartitionName=urgent Nodes=ALL PriorityTier=2"
echo "Name=gpu File=/dev/zero" >"$folder/gres.conf"
(umask 077 && head -c 64 /dev/urandom >"$folder/key")
cat >"$folder/on" <<END
#!/bin/sh
holder=\$(cat "$folder/\$1.holder") && shift
exec nsenter --target "\$holder" --net --uts --mount --wd="\$PWD" "\$@"
END
chmod +x "$folder/on"
on=$folder/on

shut_down() {
  "$on" alpha ip link set wire up || true
  timeout 10 "$on" alpha scancel --user=root || true
  for _ in {1..30}; do
    [ -n "$(timeout 5 "$on" alpha squeue --noheader)" ] || break
    sleep 1
  done
  jobs -p | xargs kill || true
  wait
}
trap shut_down EXIT

for node in alpha beta; do
  mkdir "$folder/$node"
  unshare --net --uts --mount sleep infinity &
  echo $! >"$folder/$node.holder"
  # Until it runs `sleep`, the holder may still be in this machine's own namespaces.
  until [ "$(<"/proc/$!/comm")" = sleep ]; do sleep 0.05; done
  # As on Debian, a node's own name means loopback.
  printf '%s\n' >"$folder/$node.hosts" "127.0.0.1 localhost" "127.0.1.1 $node" \
    "${addresses[alpha]} alpha" "${addresses[beta]} beta"
  "$on" $node hostname $node
  "$on" $node mount --bind "$folder/$node.hosts" /etc/hosts
done
"$on" alpha ip link add wire type veth peer name wire netns "$(<"$folder/beta.holder")"
for node in alpha beta; do
  "$on" $node ip address add "${addresses[$node]}/24" dev wire
  "$on" $node ip link set lo up
  "$on" $node ip link set wire up
done

munged --foreground --force --socket="$folder/munge" --key-file="$folder/key" \
  --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed" &
for _ in {1..100}; do [ -S "$folder/munge" ] || sleep 0.1; done
"$on" alpha slurmctld -D &
"$on" alpha slurmd -D &
"$on" beta slurmd -D &
read -r || true
