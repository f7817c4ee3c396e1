#!/usr/bin/env bash
# Submits one training to SLURM, as a task on each node. Options before `--` go to sbatch.
#   launch/slurm.sh [--print] --nodes=2 --gpus-per-node=4 --time=600 -- --config=put --workdir=RUN
# The checkout and the workdir must be on a disc that all nodes see. Two minutes before its time
# limit the job saves, and queues itself again. For many trainings, see `urbanjax sweep --slurm`.
source "$(dirname "${BASH_SOURCE[0]}")/_common.sh"

options=()
export URBANJAX_ACCELERATOR=${URBANJAX_ACCELERATOR:-}
while [[ $# -gt 0 && $1 != -- ]]; do
  [[ $1 != --gpus* && $1 != --gres=gpu* ]] || : "${URBANJAX_ACCELERATOR:=cuda12}"
  options+=("$1")
  shift
done
[[ $# -gt 1 ]] || fail "there is nothing to train; put the flags of \`urbanjax train\` after --"
shift

# Installing here keeps the nodes from all doing it at once.
install=(env "URBANJAX_ACCELERATOR=$URBANJAX_ACCELERATOR" "$root/launch/local.sh")
run "${install[@]}" --version
job="$(quoted srun "${install[@]}" train --distributed "$@")"
job+='; status=$?; [ $status -ne 143 ] || scontrol requeue "$SLURM_JOB_ID"; exit $status'
run sbatch --job-name=urbanjax --ntasks-per-node=1 --requeue --open-mode=append --signal=TERM@120 \
  "${options[@]}" "--wrap=$job"
