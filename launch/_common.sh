# Sourced by the launchers. A first argument `--print` shows their commands in place of running them.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
printing=false
if [[ "${1:-}" == --print ]]; then
  printing=true
  shift
fi

# The arguments as one line that any POSIX shell splits back into exactly them.
quoted() {
  local word words=() escape="'\\''"
  for word; do
    [[ $word =~ ^[A-Za-z0-9_./:=,@%+-]+$ ]] || word="'${word//\'/"$escape"}'"
    words+=("$word")
  done
  printf '%s' "${words[*]}"
}

run() {
  if $printing; then printf '%s\n' "$(quoted "$@")"; else "$@"; fi
}

# Like `run`, but the command takes this process's place, and so gets its signals.
become() {
  if $printing; then run "$@"; else exec "$@"; fi
}

fail() {
  echo "urbanjax: $*" >&2
  exit 2
}

need() {
  local name
  for name; do
    [[ -n "${!name:-}" ]] || fail "$name is not set; see the top of $0"
  done
}
