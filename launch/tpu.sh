#!/usr/bin/env bash
# Trains on a Cloud TPU slice, through gcloud's queued resources.
#   export TPU_NAME=town ZONE=us-west4-a TPU_TYPE=v5litepod-16 TPU_RUNTIME=v2-alpha-tpuv5-lite
#   launch/tpu.sh [--print] create [--spot]     # Waits until the slice is there.
#   launch/tpu.sh [--print] install             # The last commit, on every worker.
#   launch/tpu.sh [--print] run --config=put --workdir=gs://BUCKET/RUN
#   launch/tpu.sh [--print] resume FLAGS        # `run`, on a new spot slice after each preemption.
#   launch/tpu.sh [--print] delete
# TPU_SETUP is a shell command that `install` runs on every worker first, say to copy data there.
# TPU_PYTHON is the workers' Python 3.11 to 3.13 (default: python3).
source "$(dirname "${BASH_SOURCE[0]}")/_common.sh"

queue=(gcloud compute tpus queued-resources)
launcher=(env URBANJAX_ACCELERATOR=tpu "PYTHON=${TPU_PYTHON:-python3}" urbanjax/launch/local.sh)

state() {
  "${queue[@]}" describe "$TPU_NAME" "--zone=$ZONE" '--format=value(state.state)'
}

everywhere() {
  run "${queue[@]}" ssh "$TPU_NAME" "--zone=$ZONE" --worker=all "--command=$1"
}

create() {
  need TPU_TYPE TPU_RUNTIME
  run "${queue[@]}" create "$TPU_NAME" "--zone=$ZONE" "--node-id=$TPU_NAME" \
    "--accelerator-type=$TPU_TYPE" "--runtime-version=$TPU_RUNTIME" "$@"
  until $printing; do
    case $(state) in
      ACTIVE) break ;;
      FAILED | SUSPENDED | "") fail "$TPU_NAME was not granted; delete it, and check the quota" ;;
    esac
    echo "Waiting for $TPU_NAME" >&2
    sleep 30
  done
}

install() {
  local archive=$root/.git-archive.tar.gz
  run git -C "$root" archive --prefix=urbanjax/ "--output=$archive" HEAD
  run "${queue[@]}" scp "$archive" "$TPU_NAME:urbanjax.tar.gz" "--zone=$ZONE" --worker=all
  run rm "$archive"
  [[ -z "${TPU_SETUP:-}" ]] || everywhere "$TPU_SETUP"
  everywhere "tar -xzf urbanjax.tar.gz && $(quoted "${launcher[@]}" --version)"
}

train() {
  everywhere "$(quoted "${launcher[@]}" train --distributed "$@")"
}

delete() {
  run "${queue[@]}" delete "$TPU_NAME" "--zone=$ZONE" --force --quiet
}

renew() {
  delete
  create --spot
  install
}

resume() {
  until train "$@"; do
    # A slice that is still there a minute later was not preempted: the training itself failed.
    sleep 60
    [[ $(state) == SUSPEND* ]] || fail "the training failed, and $TPU_NAME is kept; see above"
    renew
  done
  if $printing; then
    echo "# After each preemption these, and then the line above again:"
    renew
  fi
}

need TPU_NAME ZONE
case ${1:-} in
  create | install | resume | delete) "$@" ;;
  run) train "${@:2}" ;;
  *) fail "${1:-nothing} is no step; give create, install, run, resume or delete" ;;
esac
