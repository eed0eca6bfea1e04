#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The link-sharing experiment of ALTQ's thesis (section 7.5), from
# examples/two-agencies.toml: agency X has 4 of 10 Mbit/s, and Y has 6.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened
x=203.0.113.2 y=$server

set_up() {
	defer tc qdisc del dev wan root
	intime apply <(sed s/eth0/wan/ "$tests/../examples/two-agencies.toml")
}

# shared LEAF...: these leaves are flooded. X's calls go on meanwhile, at twice
# their contract, so that adq has excess to schedule against its bound.
shared() {
	local leaf sources=()
	set_up
	for leaf; do
		sources+=("poisson rate 8mbit size 200-1514 name $leaf")
		[[ $leaf = x.* ]] && sources[-1]+=" dst $x" || sources[-1]+=" dst $y"
		[[ $leaf = *.bulk ]] || sources[-1]+=' dport 22'
	done
	probe --duration 2s --warmup 500ms --bandwidth 10mbit --delay $((20000 + slack))us \
		"poisson rate 2mbit size 200-1514 name x.calls dst $x dport 5004" "${sources[@]}"
	stats wan 103:
	expect '[.sources[] | select(.name | startswith("x.")).rate] | add | off(500000) <= 0.02 + $loose' \
		'[.sources[] | select(.name | startswith("y.")).rate] | add | off(750000) <= 0.02 + $loose' \
		'source("x.calls") | .late + .reordered == 0' 'source("x.calls").delay.max > 0' \
		'CLASS(1).drops == 0' 'CLASS(1).packets > 100' 'CLASS(2).packets > 0'
}

# Prints the time, and the bytes that the leaves of X and of Y have sent.
sample() {
	tc -s class show dev wan | awk -v now="$EPOCHREALTIME" '
		$1 == "class" { class = $3 }
		$1 == "Sent" { sent[class] = $2 }
		END { printf "[%s, %d, %d]", now, sent["1:3"] + sent["1:4"], sent["1:6"] + sent["1:7"] }'
}

# Each flow has a second connection, for control.
connected() {
	[ "$(at server ss -Htn state established | wc -l)" = 8 ]
}

# As in the thesis: four TCP flows, of which one and then another falls idle.
tcp_flows() {
	local flow address port seconds flows=("$x 22 3" "$y 22 6" "$x 5201 13" "$y 5201 13")
	set_up
	# Linux's leaves do not split super-packets, and one of those is 4% of an agency's bytes here.
	at client ethtool -K eth0 tso off gso off
	defer at client ethtool -K eth0 tso on gso on
	ip -n server address add $x/32 dev eth0
	for flow in "${flows[@]}"; do
		read -r address port seconds <<<"$flow"
		serve server "$port" --bind "$address"
	done
	for flow in "${flows[@]}"; do
		read -r address port seconds <<<"$flow"
		spawn nsenter --net=/run/netns/client iperf3 -i 0 -c "$address" -p "$port" -t "$seconds" >/dev/null
	done
	eventually connected
	sleep 0.5
	for seconds in 2.5 3 2.5; do
		save before sample
		sleep $seconds
		save after sample
		save sent query '[$after, $before] | transpose | map(.[0] - .[1]) | {time: .[0], x: .[1], y: .[2]}'
		# The time of a sample is good only to a tenth of a second, so shares are of the bytes sent.
		expect '$sent | .x / (.x + .y) | off(0.4) <= 0.02' '$sent | .y / (.x + .y) | off(0.6) <= 0.02' \
			'$sent | (.x + .y) / .time | off(1250000) <= 0.08 + $loose'
	done
}

check 'every class is busy' shared x.interactive x.bulk y.interactive y.bulk
extra check "the bulk classes are idle" shared x.interactive y.interactive
check "the interactive classes are idle, but for calls" shared x.bulk y.bulk
check 'TCP flows come and go' tcp_flows
finish
