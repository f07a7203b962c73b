#!/usr/bin/env bash
# Runs three hosts in network namespaces, cuts one off, and shows that every process exits, and
# that a restart has what was acknowledged. Needs root, iproute2 and a built nearflow.
#
#     sudo scripts/partition.sh target/release/nearflow
set -euo pipefail

nearflow=$(realpath "${1:?the path of the nearflow binary}")
work=$(mktemp -d)
prefix="nearflow$$"
pids=()
export NEARFLOW_SECRET="a secret for this run only"

clean_up() {
  kill "${pids[@]}" 2>/dev/null || true
  for name in 0 1 2 switch; do ip netns delete "$prefix-$name" 2>/dev/null || true; done
  rm -rf "$work"
}
trap clean_up EXIT

fail() {
  echo "FAILED: $1" >&2
  tail "$work"/said* >&2
  exit 1
}

# The switch has a namespace too, so that nothing touches this machine's own network.
ip netns add "$prefix-switch"
ip -n "$prefix-switch" link add bridge0 up type bridge
for host in 0 1 2; do
  ip netns add "$prefix-$host"
  ip -n "$prefix-switch" link add "port$host" type veth peer name eth0 netns "$prefix-$host"
  ip -n "$prefix-switch" link set "port$host" master bridge0 up
  ip -n "$prefix-$host" address add "192.0.2.1$host/24" dev eth0
  ip -n "$prefix-$host" link set eth0 up
  ip -n "$prefix-$host" link set lo up
  echo "192.0.2.1$host:7400" >>"$work/hosts"
done

start() {
  pids=()
  for host in 0 1 2; do
    : >"$work/said$host"
    ip netns exec "$prefix-$host" timeout 60 "$nearflow" serve -w 1 --hostfile "$work/hosts" -p "$host" \
      --data "$work/data$host" 2>"$work/said$host" &
    pids+=($!)
  done
  for _ in $(seq 300); do
    [ "$(cat "$work"/said* | grep -c ^ready)" = 3 ] && return
    sleep 0.1
  done
  fail "the cluster did not start"
}

feed() {
  local host=$1
  shift
  ip netns exec "$prefix-$host" "$nearflow" feed "$@" 2>/dev/null
}

"$nearflow" generate skewed --sphere --objects 20000 --ticks 1 --queries-per-tick 20 \
  --updates "$work/updates.csv" --queries "$work/queries.csv"
"$nearflow" run --updates "$work/updates.csv" --queries "$work/queries.csv" >"$work/due.csv" 2>/dev/null

echo "Starting three hosts, and sending 22,000 updates to host 2."
start
feed 2 --updates "$work/updates.csv"

echo "Cutting host 2 off."
ip -n "$prefix-switch" link set port2 down
cut=$SECONDS
for host in 0 1 2; do
  status=0
  wait "${pids[$host]}" || status=$?
  echo "  host $host, status $status after $((SECONDS - cut)) s: $(tail -n 1 "$work/said$host")"
  ((status == 1 && SECONDS - cut <= 10)) || fail "host $host did not exit with status 1 in time"
done

echo "Mending the link, and starting again."
ip -n "$prefix-switch" link set port2 up
start
feed 0 --queries "$work/queries.csv" | cmp - "$work/due.csv" || fail "the answers differ"
echo "Host 0 gives the answers that the updates call for."
