#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# peakrate, meter tsw and remark, on adq and ticket.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

peakrate() {
	shape "$1" bandwidth 10mbit rate 2mbit peakrate 5mbit
	probe --warmup 100ms --bandwidth 10mbit --delay $((10000 + slack))us 'constant rate 8mbit size 1000 dscp EF'
	stats
	expect '.total.rate | off(625000) <= 0.01 + $loose' '.total.late + .total.reordered == 0' \
		'CLASS(1).bytes | off(250000) <= 0.03 + $loose' 'CLASS(1).drops == 0' \
		'CLASS(2).drop_peakrate == .total.lost'
	refused 'peakrate 1Mbit is below rate' tc qdisc change dev wan root "$1" peakrate 1mbit
}

sliding_window() {
	shape "$1" bandwidth 10mbit rate 2mbit meter tsw peakrate 4mbit
	protects 10000 10 "$voice dscp EF" "$flood"
	stats
	expect 'CLASS(1).demoted == 0'
	# The estimate passes peakrate after 0.6 s.
	probe --duration 2s --bandwidth 10mbit --delay $((10000 + slack))us 'constant rate 8mbit dscp EF' "$flood"
	stats
	expect '.realtime.late + .realtime.reordered == 0' 'CLASS(1).drops == 0' \
		'CLASS(2).drop_peakrate / .realtime.sent | off(0.22) <= 0.25' 'CLASS(1).bytes <= 2 * 250000 + 12000'
}

remark() {
	shape "$1" bandwidth 10mbit rate 1mbit remark AF43
	probe --duration 200ms 'constant rate 500kbit size 500 dscp EF ecn '{none,ect0,ect1,ce}' wrap ipv'{4,6} \
		'constant rate 500kbit size 500 dscp AF42 name premarked'
	stats
	expect '.total.lost == 0' 'CLASS(1).demoted > 100' '.total.dscp["38"] == CLASS(1).demoted' \
		'.total.dscp["46"] == CLASS(1).packets' 'source("premarked").dscp["36"] == 25' \
		'.total.ecn | .ect0, .ect1, .ce == 50'
}

# The server answers only what has a good checksum.
checksums() {
	local address
	[[ ${GUEST:-} != *-mips ]] || unsupported "BusyBox's ping sets no mark"
	shape "$1" bandwidth 10mbit delay 50ms rate 8kbit burst 1600 remark CS1
	for address in $server 2001:db8:2::2; do
		at client ping -nq -Q 0xba -s 1000 -c 10 -l 10 -w 2 "$address" >/dev/null
	done
	stats
	expect 'CLASS(1).demoted >= 18' 'CLASS(1).packets + CLASS(2).packets == 20'
}

for kind in adq ticket; do
	check "$kind: peakrate drops what is red" peakrate $kind
	check "$kind: meter tsw keeps the promise" sliding_window $kind
	check "$kind: remark rewrites demoted packets only, and keeps ECN" remark $kind
	check "$kind: remark keeps checksums right" checksums $kind
done
finish
