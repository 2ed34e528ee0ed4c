#!/usr/bin/env bash
# Starts a private one-node SLURM on 127.0.0.1, and shows that `sccn slurm --submit` and `--use-plugin` give the
# findings and the null of a local run, also when a task fails and the study is submitted again. A study of
# surfaces and `sccn apply` are checked likewise.
#
#   scripts/check_slurm.sh [FOLDER]     as root, with sccn-bids on the PATH, and slurm-wlm and munge installed
#
#   IMAGE   an Apptainer image: both studies are then also run in it, by the user nobody
set -euo pipefail
folder=${1:-$(mktemp -d)}
mkdir -p "$folder" && chmod a+rx "$folder" && cd "$folder"
rm -rf cluster study plugin-work
cluster=$PWD/cluster study="$PWD/study/my study \$HOME 100%j"
sample=(--n-subjects 12 --n-volumes 300 --region-size 90 --effect 1)
export SLURM_CONF=$cluster/slurm.conf

fail() { echo "FAILED: $*" >&2; exit 1; }
step() { printf '\n== %s\n' "$*"; }

wait_for() {  # SECONDS COMMAND...
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        [ $SECONDS -lt $deadline ] || fail "gave up waiting for: ${*:2}"
        sleep 1
    done
}
node_is_idle() { [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }
queue_is_empty() { local jobs; jobs=$(squeue --noheader) && [ -z "$jobs" ]; }

daemons=()
stop_cluster() {
    [ "${#daemons[@]}" -lt 3 ] || { scancel --partition=main || true; sleep 2; }
    for daemon in "${daemons[@]}"; do kill "$daemon" && wait "$daemon" || true; done
}
trap stop_cluster EXIT

start_cluster() {
    local host
    host=$(hostname -s)
    [[ $(getent ahostsv4 "$host") == 127.0.0.1* ]] || fail "$host must resolve to 127.0.0.1, where SLURM will listen"
    mkdir -p "$cluster/state" "$cluster/spool"
    cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$cluster/munge.sock
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
StateSaveLocation=$cluster/state
SlurmdSpoolDir=$cluster/spool
SlurmctldPidFile=$cluster/slurmctld.pid
SlurmdPidFile=$cluster/slurmd.pid
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES
CONF
    mungekey --create --keyfile "$cluster/key"
    munged --foreground --key-file "$cluster/key" --socket "$cluster/munge.sock" \
        --pid-file "$cluster/munged.pid" --seed-file "$cluster/seed" &>"$cluster/munged.log" &
    daemons=($!)
    wait_for 20 test -S "$cluster/munge.sock"
    slurmctld -D &>"$cluster/slurmctld.log" &
    daemons=($! "${daemons[@]}")
    slurmd -D &>"$cluster/slurmd.log" &
    daemons=($! "${daemons[@]}")
    wait_for 60 node_is_idle
}

# submit OUTPUT EXPECTED [OPTION...]: EXPECTED must be in what the command says. Waits for the jobs.
submit() {
    sccn slurm "$data" "$study/$1" "${options[@]}" --shards 3 --people-per-task 4 --nprocs 1 \
        --partition main --time 20 --submit "${@:3}" | tee said.txt
    grep -q -- "$2" said.txt || fail "it did not say: $2"
    wait_for 1200 queue_is_empty
}

# local_run DATASET FORMAT: simulates a study, which all that follows then analyses.
local_run() {
    data=$study/$1 reference=$1-local
    sccn simulate "$data" --file-format "$2" "${sample[@]}" >/dev/null
    options=(--atlas "$data"/atlas/*.nii* --roi a=1 --roi b=2
        --test diagnosis --compare patient control --n-permutations 60 --analysis-label check)
    sccn-bids "$data" "$study/$reference" group "${options[@]}" --nprocs 1
    [ "$(wc -l <"$study/$reference/group/check/findings.tsv")" -gt 1 ] || fail "there are no findings to compare"
}

# in_image OUTPUT: the scripts are written in the image, and submitted by an ordinary user. The local run is
# made there too, since the last digits depend on the build of BLAS and on its settings.
in_image() {
    [ -n "${IMAGE:-}" ] || return 0
    step "sccn slurm --image"
    local reference=$1-local as_user=(runuser -u nobody -- env "PATH=$PATH")
    local inside=("${as_user[@]}" apptainer exec --cleanenv --containall --no-eval --bind "$study" "$IMAGE")
    mkdir -p -m 777 "$study/$1" "$study/$reference" "$study/scratch"
    "${inside[@]}" sccn-bids "$data" "$study/$reference" group "${options[@]}" --nprocs 1
    "${inside[@]}" sccn slurm "$data" "$study/$1" "${options[@]}" --shards 2 --people-per-task 6 \
        --nprocs 1 --work-dir "$study/scratch"
    "${as_user[@]}" bash "$study/$1"/logs/slurm/*/submit.sh
    wait_for 1200 queue_is_empty
    same_as_local "$1"
}

same_as_local() {
    for table in findings null scores; do
        cmp "$study"/{"$reference","$1"}/group/check/$table.tsv || fail "$1 differs from the local run in $table.tsv"
    done
    [ -s "$study/$1/group/check/report.html" ] || fail "$1 has no report"
    echo "$1: the findings, the null and the scores are those of the local run."
}

step "A local run"
local_run fmriprep nifti
start_cluster

step "sccn slurm: an image is cut off, so one participant task fails"
image=$(echo "$data"/sub-06/func/*_bold.nii.gz)
cp "$image" whole.nii.gz
truncate --size=-5000 "$image"
submit chained "12 of 12 people"
grep -q sub-06 "$study"/chained/logs/slurm/*/participants-*_2.log || fail "the task did not name the image"
[ ! -e "$study/chained/group" ] || fail "the group level ran without sub-06"

step "sccn slurm: the image is mended, and the second shard is made to fail"
mv whole.nii.gz "$image"
submit chained " 1 of 12 people" --setup '[[ $SLURM_JOB_NAME/$SLURM_ARRAY_TASK_ID != *shards*/2 ]] || exit 1'
[ ! -e "$study/chained/group/check" ] || fail "the final job ran after a shard had failed"

step "sccn slurm: once more"
submit chained "1 of 3 shards"
same_as_local chained
submit chained "Nothing is left to do"

step "--use-plugin: the first job is made to fail, and the command is run again"
cat >template.sh <<TEMPLATE
#!/bin/bash
mkdir $(printf %q "$cluster/failed-once") 2>/dev/null && exit 1
TEMPLATE
printf 'plugin: SLURM\nplugin_args: {template: "%s", sbatch_args: -c1 --mem=1500, max_jobs: 2}\n' \
    "$PWD/template.sh" >plugin.yml
plugin=(sccn-bids "$data" "$study/plugin" group "${options[@]}" --use-plugin plugin.yml -w plugin-work)
if "${plugin[@]}" 2>&1 | tee said.txt; then fail "a failed job went unnoticed"; fi
grep -q "ended without a result" said.txt || fail "the failed job was not explained"
wait_for 120 queue_is_empty
"${plugin[@]}"
same_as_local plugin
in_image contained

step "A study of surfaces"
local_run surfaces cifti
submit surfaces-chained "12 of 12 people"
same_as_local surfaces-chained
in_image surfaces-contained

step "sccn apply --use-plugin: the cluster's result in a second sample"
sccn simulate "$study/other" --file-format cifti "${sample[@]}" --random-seed 1 >/dev/null
sccn apply "$study/$reference/group/check" "$study/other" "$study/applied-local" --nprocs 1
sccn apply "$study/surfaces-chained/group/check" "$study/other" "$study/applied-plugin" \
    --use-plugin plugin.yml -w plugin-work
for table in findings pattern scores; do
    cmp "$study"/applied-{local,plugin}/group/applied_check/$table.tsv || fail "sccn apply differs in $table.tsv"
done
step "Passed. The results are in $PWD/study."
