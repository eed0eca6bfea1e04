#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Memory stays within its stated limits and is charged to the caller; long idleness does no harm.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"
loosened
silence=${INTIME_IDLE:-2m}

# most KIND LEAST MOST OPTION...: it takes so many kB. The figure is good to about 8 kB.
most() {
	save bytes "$tests/common/charged" "$1" "${@:4}"
	expect "\$bytes + 8192 >= $2 * 1024" "\$bytes <= $3 * 1024"
}

# Each 64-byte packet holds over ten times its length.
tiny_packets() {
	local dscp sources=()
	for dscp in EF AF42 0; do
		sources+=("constant rate 1mbit size 64 dscp $dscp flows 20")
	done
	shape htb default 1
	tc class add dev wan parent 1: classid 1:1 htb rate 8bit burst 1 cburst 1 quantum 1514
	tc qdisc add dev wan parent 1:1 handle 2: "$1" bandwidth 100mbit unshaped memlimit 64kb
	probe --duration 200ms --linger 0 "${sources[@]}"
	stats wan 2:
	expect '[$qdisc.classes[].memory] | add <= 65536' '[$qdisc.classes[].memory] | add > 64000' \
		'$qdisc.backlog < 6554' '[$qdisc.classes[].drop_memory] | add > 1000'
}

# All qdiscs share the wait. `make soak` makes it five hours, which is past 2^32 microseconds
# and 2^44 nanoseconds.
idle() {
	local kind index=0
	defer tc qdisc del dev wan root
	tc qdisc add dev wan root handle 1: prio bands 4
	for kind in "${qdiscs[@]}"; do
		tc qdisc add dev wan parent 1:$((++index)) "$kind" bandwidth 10mbit
	done
	for round in before after; do
		[ $round = before ] || sleep "$silence"
		for ((index = 1; index <= ${#qdiscs[@]}; index++)); do
			tc filter add dev wan parent 1: prio 1 matchall classid 1:$index
			# The link is measured from the start: idleness must have earned no credit.
			protects 10000 "$([ "${qdiscs[index - 1]}" = rio ] && echo 100 || echo 10)" \
				--warmup 0 --duration 200ms "$voice dscp EF" "$flood"
			tc filter del dev wan parent 1: prio 1
		done
	done
}

by_default() {
	most "$1" 2 "$([ "$1" = adq ] && echo 1000 || echo 250)" bandwidth 100mbit
}

check 'adq: at most 4.6 MB, charged to an unprivileged user' most adq 4096 4600 bandwidth 4tbit delay 60s
check 'drrpp: at most 8 MB, charged to an unprivileged user' most drrpp 4096 8192 flows 65535 variant drr+
ordinary check 'ticket: at most 16 kB' most ticket 2 16 bandwidth 4tbit delay 60s limit 262144
ordinary check 'rio: at most 48 kB' most rio 8 48 bandwidth 4tbit valve
ordinary check_each 'little memory by default at 100mbit' by_default
check_each 'tiny packets stay within memlimit' tiny_packets
check "$silence of idle time" idle
finish
