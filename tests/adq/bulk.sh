#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Bulk traffic does not suffer: TCP beside cake, CoDel and ECN, and grafted qdiscs.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
seconds=4
# The debug guest takes milliseconds over each super-packet of the uploads, and meanwhile sends
# nothing. It gets a slower link for them, and wider bounds.
slow=$(scaled 1 5)
slack=$((slack * 10))
((!debug)) || loose=0.15
loosened

# pings TOS: round trips in microseconds, less the path's own 10 ms, once TCP has settled.
pings() {
	sleep 1
	at client ping -n -Q "$1" -i 0.03 -c $((seconds * 30)) $server |
		awk -F 'time=' 'NF == 2 { printf "%d\n", $2 * 1000 - 10000 }' >"$tmp/ping.$1"
}

# uploads NAME QDISC: four TCP uploads and two pings through it, saved as `$NAME`.
uploads() {
	local plain marked
	tc qdisc replace dev wan root "$2" bandwidth $((20 / slow))mbit
	defer tc qdisc del dev wan root
	pings 0 &
	plain=$!
	pings 0xb8 &
	marked=$!
	upload --parallel 4 --omit 1 --time "$seconds"
	wait $plain && wait $marked
	save plain echo "[$(paste -sd, "$tmp/ping.0")]"
	save marked echo "[$(paste -sd, "$tmp/ping.0xb8")]"
	save "$1" query '{tcp: $tcp.end.sum_received.bits_per_second,
		ping: ($plain | add / length), ef: ($marked | max), answered: ($marked | length)}'
}

measure_cake() {
	uploads cake cake
	query '$cake' >"$tmp/cake"
	expect "\$cake.tcp >= 18e6 / $slow * (1 - \$loose)" '$cake.ping > 0' '$cake.ef > 0'
}

beside_cake() {
	save cake cat "$tmp/cake"
	uploads ours "$1"
	expect '$ours.tcp / $cake.tcp >= 0.98 - $loose' '$ours.ef < 10000 + $slack' \
		"\$ours.answered == $((seconds * 30))"
	case $1 in
	adq) expect '$ours.ping <= $cake.ping + 1000 + $slack' ;;
	# Its best effort is plain round robin: a ping waits for the packet on the wire,
	# and one of each upload.
	drrpp) expect '$ours.ping <= $cake.ping + 5 * 606 + $slack' ;;
	# Its best effort is one queue, of 100 ms.
	ticket) expect '$ours.ping <= 105000 + $slack' ;;
	esac
}

codel() {
	shape "$1" bandwidth 4mbit
	probe 'constant rate 2400kbit ecn ect0 name ecn' 'constant rate 2400kbit ecn ect0 wrap ipv6 name ecn' \
		'constant rate 2400kbit name plain'
	stats
	expect 'source("ecn").ecn.ce > 0' 'source("ecn").lost == 0' 'source("plain").ecn.ce == 0' \
		'source("plain").lost > 0' 'CLASS(3).ecn_marked == .total.ecn.ce' \
		'CLASS(3).drop_congestion == .total.lost'
}

fifo() {
	shape adq bandwidth 10mbit besteffort fifo
	protects 10000 10 "$voice dscp EF" "$flood" "$voice name unmarked"
	expect 'source("unmarked").delay.p50 > 20000'
}

graft() {
	shape adq bandwidth 10mbit rate 1mbit
	tc qdisc add dev wan parent 1:3 handle 3: "$@"
	[ "$1" != gred ] ||
		tc qdisc change dev wan handle 3: gred vq 0 limit 60000 min 10000 max 30000 avpkt 1000 burst 20 bandwidth 10mbit
	protects 10000 10 "$voice dscp EF" "$flood" 'constant rate 5mbit dscp AF42 name excess'
	expect 'source("excess").delay.max <= 100000 + $slack' \
		'source("excess").rate | off((1250000 - 10750) / 5) <= 0.05 + $loose'
	stats wan 3:
	expect '$qdisc.packets == source("flood").received' '$qdisc.drops == source("flood").lost'
	stats
	expect 'CLASS(3).packets == source("flood").received' '$qdisc.drops == .total.lost' \
		'$qdisc.backlog + $qdisc.qlen == 0'
	tc qdisc del dev wan parent 1:3
	probe --duration 50ms "$flood"
	expect '.total.lost == 0'
}

# Acknowledgements take 10 ms to come back.
tc qdisc add dev lan root netem delay 10ms
check 'cake: four uploads, for comparison' measure_cake
check_each 'four uploads, beside cake' beside_cake
tc qdisc del dev lan root
for kind in "${qdiscs[@]}"; do
	[ "$kind" = ticket ] || check "$kind: CoDel marks ECN flows and drops from others" codel "$kind"
done
check 'adq: besteffort fifo is one queue' fifo
check 'adq: fq_codel grafted' graft fq_codel
check 'adq: red grafted' graft red limit 60000 min 10000 max 30000 avpkt 1000 burst 20 bandwidth 10mbit
extra check 'adq: gred grafted' graft gred setup vqs 1 default 0 limit 60000
extra check 'adq: sfq grafted' graft sfq
check 'adq: cake grafted' graft cake
finish
