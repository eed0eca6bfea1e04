#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Reservations are admitted, kept, counted, changed and ended while traffic flows.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# The debug guest gets a link a tenth as fast, and ten times the bounds.
slow=$(scaled 1 10)
link=$((10000 / slow))
bounds=()
((!debug)) || bounds=(delay 100ms video_delay 1s)

# class VERB MINOR [WORD...]
class() {
	tc class "$1" dev wan parent 1: classid "1:$2" ${3:+adq} "${@:3}"
}

# lead PORT MINOR
lead() {
	tc filter add dev wan parent 1: protocol ip prio "$1" u32 match ip dport "$1" 0xffff classid "1:$2"
}

# Saves the reservations as `$reserved`.
reserved() {
	save reserved jq -c '[.[] | select(.asked) | {rate, asked, xstats: .stats.xstats}]' <(tc -s -j class show dev wan)
}

# percent N: that part of the link.
percent() {
	echo $((link * $1 / 100))kbit
}

# Marked flows offer twice the link, and best effort fills it too.
crowd=("poisson rate $(percent 100) flows 8 dscp EF" "encoder rate $(percent 25) flows 4 rtp dscp AF41"
	"constant rate $(percent 100) flows 4 name bulk")

# kept MS SOURCE WORD...: with these words for the qdisc, the source is sent within so long.
kept() {
	shape adq bandwidth ${link}kbit "${@:3}"
	class add 10 rate "$(percent 40)"
	lead 7 10
	probe --duration 3s --bandwidth ${link}kbit --delay $(($1 * 1000 * slow + slack))us "$2 dport 7 name own" "${crowd[@]}"
	stats
	reserved
	expect 'source("own") | .lost + .late + .reordered == 0' 'CLASS(1) | .late + .drops == 0' \
		'$reserved[0].xstats | [.packets, .bytes] == ($probe | source("own") | [.sent, .bytes])' \
		'$reserved[0].xstats | .over + .drops == 0' 'source("bulk").received > 0'
	query 'source("own").delay | tojson'
}

by_priority() {
	shape adq bandwidth ${link}kbit "${bounds[@]}"
	class add 25 rate "$(percent 10)"
	nft 'table inet test { chain forward { type filter hook forward priority mangle; udp dport 7 meta priority set "1:25"; }; }'
	defer nft delete table inet test
	probe --duration 2s "constant rate $(percent 30) size 500 dport 7" "$voice"
	reserved
	expect '.total.lost == 0' '$reserved[0].xstats.packets == .sources[0].sent' \
		'$reserved[0].xstats | .within / .packets | . > 0.3 and . < 0.5'
}

admission() {
	local before
	shape adq bandwidth 10mbit
	class add 10 rate 4mbit
	before=$(tc class show dev wan)
	refused 'the most allowed is 3500Kbit' class add 11 rate 4mbit
	refused 'the most allowed is 7500Kbit' class change 10 rate 8mbit
	refused 'burst 1Mb would break the bound; the most allowed is' class change 10 burst 1mb
	refused 'needs a rate' class add 11 burst 3000
	refused 'takes rate and burst' class add 11 rate 1mbit delay 5ms
	refused 'from :10 up' class add 4 rate 1mbit
	refused 'from :10 up' class change 1 rate 1mbit
	refused 'are fixed' class del 3
	refused 'parent is the qdisc' tc class add dev wan parent 1:10 classid 1:11 adq rate 1mbit
	refused 'only class :3' tc qdisc add dev wan parent 1:10 fq_codel
	diff <(echo "$before") <(tc class show dev wan)
	class add 11 rate 3500kbit
	refused 'nothing is left' class add 12 rate 1kbit
}

follows_bandwidth() {
	shape adq bandwidth 10mbit
	class add 10 rate 4mbit
	class add 11 rate 2mbit
	[[ $(tc qdisc change dev wan root adq bandwidth 4mbit 2>&1) = *'reservations are cut to 50% of their rate'* ]]
	reserved
	expect '[$reserved[] | .rate, .asked.rate] == [250000, 500000, 125000, 250000]'
	[[ $(intime top --interval 10ms) = *'1:10 uses 0bit of 2Mbit (cut)'* ]]
	[ -z "$(tc qdisc change dev wan root adq bandwidth 10mbit 2>&1)" ]
	reserved
	expect '[$reserved[].rate] == [500000, 250000]'
}

named_by_a_filter() {
	shape adq bandwidth 10mbit
	class add 10 rate 1mbit
	lead 7 10
	tc filter add dev wan parent 1: protocol ip prio 8 flower ip_proto udp classid 1:10
	class change 10 rate 2mbit
	tc filter del dev wan parent 1: prio 7
	refused 'a filter still names' class del 10
	tc filter del dev wan parent 1: prio 8
	class del 10
}

# The burst takes more than a second to leave.
deleted_while_backlogged() {
	local sender
	shape adq bandwidth 200kbit video_delay 5s
	class add 10 rate 100kbit burst 50000
	lead 7 10
	intime-probe --from client/eth0 --to server/eth0 --duration 200ms 'constant rate 2mbit size 1000 dport 7' >"$tmp/probe" &
	sender=$!
	eventually has_queued 50
	tc filter del dev wan parent 1: prio 7
	class del 10
	stats
	expect 'CLASS(1).qlen > 0'
	wait $sender
	save probe cat "$tmp/probe"
	expect '.total.received == 50' '.total.lost == 0'
}

has_queued() {
	[[ $(tc -s class show dev wan classid 1:10) = *" $1 pkt"* ]]
}

many() {
	local minor
	shape adq bandwidth 1gbit
	for ((minor = 16 + 255; minor >= 16; minor--)); do
		printf 'class add dev wan parent 1: classid 1:%x adq rate 1mbit\n' $minor
	done | tc -batch -
	refused 'at most 256 reservations' class add ffff rate 1mbit
	class change 10f rate 2mbit
	lead 7 10f
	probe --duration 100ms "$voice dport 7"
	reserved
	expect '$reserved | length == 256' '[$reserved[].xstats.within] | index($probe.total.sent) == 255'
	intime metrics >"$tmp/metrics"
	grep -x "intime_reservation_within_packets_total{.*classid=\"1:10f\"} $(query .total.sent)" "$tmp/metrics"
}

check 'a stream of 40% of the link loses nothing in a crowd' kept 100 "constant rate $(percent 40)" "${bounds[@]}"
check 'nor does a trunk of calls' kept 100 "constant rate $(percent 40) size 214 flows 46" "${bounds[@]}"
check 'nor does it under one contract' kept 10 "constant rate $(percent 40)" delay $((10 * slow))ms rate 60%
check 'a priority leads to one, and what exceeds it competes' by_priority
check 'what does not fit is refused, and nothing changes' admission
check 'a lower bandwidth scales them, until it returns' follows_bandwidth
check 'one that a filter names stays' named_by_a_filter
check 'one that is deleted while backlogged loses no packet' deleted_while_backlogged
check '256 of them, and no more' many
finish
