#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Unmarked calls are found in the kernel, and the real-time flows are listed.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# found SOURCE-WORD...: of an unmarked call and of plain UDP, both dressed so, only the call is.
found() {
	shape adq bandwidth 10mbit
	probe --from wan --duration 400ms "$voice rtp $*" "$voice $* name plain"
	stats
	expect 'CLASS(1).detected == source("voice").sent - 1' 'CLASS(1).calls_found == 1' \
		'CLASS(1).packets + CLASS(2).packets == source("voice").sent - 1' '.total.lost == 0'
}

paged() {
	set_mtu 9000
	found wrap paged size 5000 rate 1mbit
}

arriving() {
	ip link add ifb0 up type ifb
	defer ip link del ifb0
	shape dev ifb0 adq bandwidth 10mbit
	tc qdisc add dev lan ingress
	defer tc qdisc del dev lan ingress
	tc filter add dev lan ingress matchall action mirred egress redirect dev ifb0
	probe --duration 400ms "$voice rtp" "$voice name plain"
	stats ifb0
	expect 'CLASS(1).packets == source("voice").sent - 1' '.total.lost == 0'
}

# in_order [CHILD...]: the first picture begins while best effort is full.
in_order() {
	shape adq bandwidth 10mbit
	(($# == 0)) || tc qdisc add dev wan parent 1:3 "$@"
	probe --duration 600ms "$flood" 'encoder rate 1mbit rtp access 100mbit start 100ms name call'
	stats
	expect 'source("call") | .lost + .reordered == 0' 'CLASS(1).detected >= source("call").sent - 1'
}

rules_come_first() {
	shape adq bandwidth 10mbit
	tc filter add dev wan parent 1: protocol ip flower ip_proto udp dst_port 5004 classid 1:3
	probe --duration 400ms "$voice rtp dport 5004" "$voice rtp dscp AF42 name af42"
	stats
	expect 'CLASS(3).packets == source("voice").sent' 'CLASS(1).packets == source("af42").sent - 1'
	tc qdisc change dev wan root adq nodetect
	probe --duration 400ms "$voice rtp dport 5006"
	save before query '$qdisc'
	stats
	expect 'CLASS(1).packets == $before.classes.conformant.packets'
}

listed() {
	local shown
	shape adq bandwidth 10mbit
	tc filter add dev wan parent 1: protocol ip flower ip_proto udp dst_port 3074 classid 1:1
	probe --duration 1500ms "$flood" "$voice dport 3074 name game" \
		'encoder rate 1mbit rtp access 100mbit wrap ipv6 dport 5004 name call' \
		'constant rate 9mbit dscp EF src 192.0.2.9 dport 7 name greedy'
	shown=$(intime top --once --interval 10ms wan)
	echo "$shown"
	save class tc -s -j class show dev wan classid 1:1
	save flows query '$class[0].stats.xstats.flows | map({key: (.to | split(":")[-1]), value: .}) | from_entries'
	stats
	expect '$flows | length == 3' '[$flows["3074", "5004", "7"].why] == ["rule", "signs", "mark"]' \
		'[$flows["3074", "5004", "7"].video] == [false, true, true]' \
		'$flows["7"].from == "192.0.2.9:20000"' '$flows["5004"].to == "[2001:db8:3::1]:5004"' \
		'$flows["7"] | .over_share + .expired == '"$(query 'source("greedy").lost')" \
		'CLASS(2).over_share == $flows["7"].over_share' 'CLASS(2).over_share > 0' \
		'$flows["5004"].pictures_lost == 0' 'CLASS(1).video > 0' \
		'CLASS(1).max_light_delay <= 10000 + $slack'
	grep -A 1 '^  udp 192.0.2.9:20000 > 203.0.113.1:7$' <<<"$shown" | grep -q '^    mark    video '
	intime metrics wan | grep -c '^intime_\(over_share_packets_total\|video_delay_bound_seconds\){'
}

# The list and the statistics must fit the kernel's page.
many() {
	shape adq bandwidth 10mbit
	probe --duration 500ms 'constant rate 12mbit size 1000 flows 300 dscp EF wrap ipv6' "$flood"
	save class tc -s -j class show dev wan classid 1:1
	expect '$class[0].stats.xstats.flows | length == 24' '$class[0].stats.xstats.flow_count >= 280'
	tc qdisc change dev wan root adq bandwidth 9mbit
}

for wrap in ipv4 ipv6 vlan svlan,vlan,ipv6 pppoe vlan,pppoe,ipv6; do
	check "a call is found in $wrap" found wrap $wrap
done
check 'a call is found in a packet that is not linear' paged
check 'a call is found as it arrives, through an IFB' arriving
check 'a call that is found keeps its order' in_order
check 'and does so beside a grafted qdisc' in_order pfifo limit 100
check 'a filter decides before the signs, and they before AF42' rules_come_first
check 'each real-time flow is listed, with why it is and what it lost' listed
check 'hundreds of flows are counted, and some listed' many
finish
