#!/usr/bin/env bash
# Trains on TPUs in a GKE cluster, through XPK, which builds an image from this checkout.
#   export CLUSTER=towns ZONE=us-west4-a TPU_TYPE=v5litepod-16 WORKLOAD=put-1
#   launch/xpk.sh [--print] create --spot       # The cluster; or --on-demand, --reservation=NAME.
#   launch/xpk.sh [--print] run --config=put --workdir=gs://BUCKET/RUN
#   launch/xpk.sh [--print] stop                # The workload.
#   launch/xpk.sh [--print] delete              # The cluster.
# A preempted workload starts again up to RESTARTS times (default: 50), and resumes.
source "$(dirname "${BASH_SOURCE[0]}")/_common.sh"

need CLUSTER ZONE
where=("--cluster=$CLUSTER" "--zone=$ZONE")
case ${1:-} in
  create)
    need TPU_TYPE
    run xpk cluster create "${where[@]}" "--tpu-type=$TPU_TYPE" --num-slices=1 "${@:2}"
    ;;
  run)
    need TPU_TYPE WORKLOAD
    launcher=(env URBANJAX_ACCELERATOR=tpu URBANJAX_VENV=/tmp/venv launch/local.sh)
    run xpk workload create "${where[@]}" "--workload=$WORKLOAD" "--tpu-type=$TPU_TYPE" \
      --num-slices=1 "--max-restarts=${RESTARTS:-50}" --base-docker-image=python:3.11 \
      "--script-dir=$root" "--command=$(quoted "${launcher[@]}" train --distributed "${@:2}")"
    ;;
  stop)
    need WORKLOAD
    run xpk workload delete "${where[@]}" "--workload=$WORKLOAD"
    ;;
  delete) run xpk cluster delete "${where[@]}" ;;
  *) fail "${1:-nothing} is no step; give create, run, stop or delete" ;;
esac
