#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# rio: drop precedences, ECN, the flow-valve, and its place under adq.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

assured=('poisson rate 3mbit dscp AF11 name green' 'poisson rate 15mbit dscp AF13 name red')

precedences() {
	shape rio bandwidth 10mbit
	probe --duration 3s --warmup 500ms --bandwidth 10mbit "${assured[@]}"
	stats
	expect 'source("green").loss < 0.005' 'source("red").loss > 0.5' 'source("green").delay.p50 < 40000' \
		'CLASS(1).packets == source("green").received' 'CLASS(3).drops == source("red").lost' \
		'.pace | off(1250000) <= 0.005 + $loose'
}

metered() {
	shape rio bandwidth 10mbit rate 2mbit burst 3000 peakrate 5mbit
	probe --duration 2s 'constant rate 15mbit size 1000'
	stats
	expect 'CLASS(1).bytes | off(500000) <= 0.02 + $loose' 'CLASS(2).bytes | off(750000) <= 0.02 + $loose' \
		'CLASS(3).drops == .total.lost'
}

ecn() {
	shape rio bandwidth 10mbit
	probe --duration 2s 'constant rate 5200kbit ecn ect0 name ecn' 'constant rate 5200kbit name plain'
	stats
	expect 'source("ecn").ecn.ce > 0' 'source("ecn").lost < source("plain").lost / 4' \
		'source("plain").ecn.ce == 0' 'CLASS(3).ecn_marked == .total.ecn.ce'
}

valve() {
	local heavy='constant dport 5000' light='poisson rate 4mbit flows 8 name light'
	shape rio bandwidth 10mbit valve
	probe --duration 5s --warmup 1s "$heavy rate 15mbit name heavy" "$light"
	stats
	expect 'source("heavy").rate == 0' 'source("light").loss < 0.02' 'CLASS(3).drop_valve > 5000'
	# Slowing down is not backing off; a pause of over a second is.
	probe --duration 4s "$heavy rate 15mbit stop 500ms" "$heavy rate 1mbit start 500ms stop 1500ms name slowed" \
		"$heavy rate 1mbit start 2700ms name paused"
	expect 'source("slowed").received == 0' 'source("paused").lost == 0' 'source("paused").received > 0'
	tc qdisc change dev wan root rio novalve
	probe "$heavy rate 15mbit" "$light"
	expect 'source("light").loss > 0.2'
}

# Test 1 of the ALTQ thesis, on 1.5 Mbit/s: two TCP flows, a steady 800 kbit/s from
# second 8, and 1.6 Mbit/s for a moment at second 15 and for good from second 20.
# Saves as `$share` the part of the link that TCP has in each period.
test_1() {
	local surge='constant rate 1600kbit size 1000 sport 5000'
	shape rio bandwidth 1500kbit "$1"
	tc qdisc add dev lan root netem delay 40ms
	defer tc qdisc del dev lan root
	# Loading iperf3 can take seconds, which must not pass on the floods' clock.
	serve client 5201 --one-off
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 30s >/dev/null \
		'constant rate 800kbit size 1000 start 8s' "$surge start 15s stop 15300ms" "$surge start 20s"
	# Only the receiver knows what each second carried, so it is the one that asks.
	save tcp at server iperf3 --client 192.0.2.2 --reverse --json --parallel 2 --congestion reno \
		--window 32k --length 1448 --time 28
	save share query '[$tcp.intervals[].sum.bits_per_second / 1.5e6]
		| {alone: .[2:7], beside: .[9:14], flooded: .[23:28]} | map_values(add / length)'
	expect '$share.alone >= 0.85' "${@:2}"
}

grafted() {
	shape adq bandwidth 10mbit rate 1mbit
	tc qdisc add dev wan parent 1:3 handle 3: rio bandwidth 10mbit unshaped
	protects 10000 10 "$voice dscp EF" "${assured[@]}"
	stats wan 3:
	expect 'source("green").lost == 0' 'source("red").lost > 0' 'CLASS(3).drops == source("red").lost'
	stats
	expect '$qdisc.drops == .total.lost' '$qdisc.backlog + $qdisc.qlen == 0'
}

check 'AF11 is spared beside a flood of AF13' precedences
check 'a meter gives unmarked packets their precedence' metered
check 'ECN flows are marked, and others dropped' ecn
check 'the valve shuts a flood out until it backs off' valve
check 'test 1: under plain RED, floods take the link from TCP' test_1 novalve '$share.flooded <= 0.15'
check 'test 1: with the valve, TCP gets the link back' test_1 valve '$share.flooded >= 0.8'
check 'grafted as the best effort of adq' grafted
finish
