#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# A qdisc's statistics agree with what the probe measured.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# A histogram's bucket is at most a quarter wide, and a percentile is its upper end.
agree() {
	local class=0 name claims=()
	shape "$1" bandwidth 10mbit
	probe --bandwidth 10mbit 'poisson rate 500kbit size 200 dscp EF' \
		'poisson rate 3mbit dscp AF42' 'poisson rate 7mbit flows 4'
	stats
	for name in conformant excess besteffort; do
		class=$((class + 1))
		claims+=("CLASS($class) | [.packets, .bytes, .drops] == (.$name | [.received, .bytes, .lost])"
			"CLASS($class).max_delay - .$name.delay.max | fabs <= 50 + \$slack"
			"CLASS($class).median_delay / .$name.delay.p50 - 1.11 | fabs <= 0.15 + 10 * \$loose"
			"CLASS($class).p99_delay / .$name.delay.p99 - 1.11 | fabs <= 0.15 + 10 * \$loose")
	done
	expect "${claims[@]}"
}

demoted() {
	shape "$1" bandwidth 10mbit rate 1mbit burst 3000
	probe --rate 1mbit --burst 3000 'constant rate 3mbit size 500 dscp EF'
	stats
	expect 'CLASS(1).packets - .contract.packets | fabs <= 1' '.total.lost == 0' \
		'CLASS(1).demoted == .total.sent - CLASS(1).packets' 'CLASS(2).packets == CLASS(1).demoted'
}

# The parent gives a tenth of the bandwidth that the qdisc was told of.
stalled() {
	local contract=()
	shape htb default 1
	tc class add dev wan parent 1: classid 1:1 htb rate 1mbit
	[ "$1" = rio ] || contract=(delay 10ms)
	tc qdisc add dev wan parent 1:1 handle 2: "$1" bandwidth 10mbit unshaped "${contract[@]}"
	probe --duration 200ms --bandwidth 10mbit --delay 10ms 'constant rate 2mbit dscp EF'
	stats wan 2:
	expect '.total.lost == 0' '.total.late > 20' 'CLASS(1).late - .total.late | fabs <= 1'
}

check_each 'counters and delay percentiles' agree
for kind in "${qdiscs[@]}"; do
	[ "$kind" != drrpp ] || continue # It has neither meter nor deadline.
	check "$kind: demoted packets" demoted "$kind"
	check "$kind: behind a stalled link, conformant packets are sent and counted late" stalled "$kind"
done
finish
