#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Best effort on a home router, behind NAT: hosts, the background, and the stages that cake has too.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq drrpp}"
loosened

# Two hosts at home. Nobody has their addresses, so what is sent to them ends at the client.
busy=192.0.2.100 modest=192.0.2.101
for host in $busy $modest; do
	ip neighbour add "$host" lladdr 02:00:00:00:00:02 dev lan
done
link=500000

# Until the test ends, all that leaves has the router's address, and a port leads to each host.
behind_nat() {
	nft -f - <<-END
		table ip home {
			chain out {
				type nat hook postrouting priority srcnat
				oifname wan masquerade
			}
			chain in {
				type nat hook prerouting priority dstnat
				iifname wan dnat to udp dport map { 7000 : $busy, 7001 : $modest }
			}
		}
	END
	defer nft delete table ip home
}

# home QDISC [OPTION...]: at 4 Mbit/s, with the options that are adq's defaults.
home() {
	local usual=()
	[ "$1" = adq ] || usual=(isolate home background 'LE,CS1')
	shape dev "${device:-wan}" "$1" bandwidth 4mbit "${usual[@]}" "${@:2}"
}

# The same, for what arrives at wan.
home_download() {
	ip link add ifb-wan up type ifb
	defer ip link del ifb-wan
	device=ifb-wan home "$@"
	tc qdisc add dev wan ingress
	defer tc qdisc del dev wan ingress
	tc filter add dev wan ingress matchall action mirred egress redirect dev ifb-wan
}

upward() {
	probe --warmup 300ms --measure 500ms "$@"
}

downward() {
	save probe intime-probe --from server/eth0 --to client/eth0 --warmup 300ms --measure 500ms "$@"
}

# gets NAME PART: the source has this part of the link, give or take three packets.
gets() {
	expect "source(\"$1\").rate / $link - $2 | fabs <= 0.02 + \$loose"
}

# Each would fill the link. CoDel marks their packets and drops none.
many='constant rate 4mbit flows 7 ecn ect0 name many'
one='constant rate 4mbit ecn ect0 name one'

by_addresses() {
	[ -z "$(modinfo -F depends sch_intime)" ] || fail 'the module depends on another'
	home "$1"
	upward "$many src $busy" "$one src $modest"
	gets one 0.5
	upward "$many wrap ipv6 src 2001:db8:1::100" "$one wrap ipv6 src 2001:db8:1::101"
	gets one 0.5
}

# uploads QDISC PART [OPTION...]
uploads() {
	behind_nat
	home "$1" "${@:3}"
	upward "$many src $busy" "$one src $modest"
	gets one "$2"
}

downloads() {
	local ends='src 203.0.113.9 dst 198.51.100.1'
	behind_nat
	home_download "$1" "${@:3}"
	downward "$many $ends dport 7000" "$one $ends dport 7001"
	gets one "$2"
}

flood_pays() {
	behind_nat
	home "$1" memlimit 1500kb
	upward "constant rate 12mbit size 300 flows 1500 src $busy name flood" \
		"constant rate 1mbit size 500 flows 4 src $modest name light"
	stats
	expect 'source("light") | .lost + .reordered == 0' 'source("light").delay.p99 <= 25000 + $slack' \
		'source("flood").reordered == 0' 'CLASS(3).drop_memory > 0' 'CLASS(3).collisions > 0' \
		'CLASS(3).max_hosts == 2'
}

background() {
	behind_nat
	home "$1"
	upward "$many dscp CS1" "$one"
	stats
	gets many 0.05
	expect 'CLASS(3).background_packets == source("many").received' \
		'CLASS(3).packets == .total.received'
	upward "$many dscp LE" 'constant rate 1mbit name light'
	gets many 0.75
}

ack_filter() {
	behind_nat
	at server tc qdisc add dev eth0 root tbf rate 10mbit burst 3000 limit 1mb
	defer at server tc qdisc del dev eth0 root
	shape "$1" bandwidth 64kbit ack-filter
	upload --reverse --omit 1 --time 1
	stats
	expect '$tcp.end.sum_received.bits_per_second >= 8e6 * (1 - $loose)' 'CLASS(3).drop_ack > CLASS(3).packets'
}

ingress() {
	local ends='src 203.0.113.9 dst 198.51.100.1'
	behind_nat
	home_download "$1" ingress memlimit 64kb
	downward --bandwidth 4mbit "constant rate 8mbit $ends dport 7000 name flood" \
		"$voice dscp EF $ends dport 7001"
	stats ifb-wan
	gets flood 0.65
	expect 'CLASS(3).ingress_bytes > 0' 'source("voice").lost == 0' \
		'source("voice").delay.max <= 10000 + $slack'
}

round_trip() {
	behind_nat
	home "$1" satellite
	probe --duration 300ms "$many" "$one"
	expect '.total.ecn.ce == 0'
	tc qdisc change dev wan root handle 1: "$1" regional
	probe --duration 300ms "$many" "$one"
	expect '.total.ecn.ce > 0'
}

wash() {
	behind_nat
	home "$1" wash
	probe --duration 200ms "$voice dscp EF ecn ect1" "$voice dscp CS1 ecn ect1 wrap ipv6"
	stats
	expect '.total.dscp["0"] == .total.sent' '.total.ecn.ect1 == .total.sent' \
		'CLASS(1).washed > 0' 'CLASS(3).background_packets > 0' \
		'[$qdisc.classes[].washed] | add == .total.sent'
}

# cake itself says what each word for a link or a round trip means.
words_mean_the_same() {
	local words ours
	for words in conservative 'ethernet ether-vlan satellite' 'docsis metro' 'pppoe-ptm oceanic' \
		'bridged-ptm lan' 'pppoa-vcmux datacentre' 'pppoa-llc regional' pppoe-vcmux \
		'pppoe-llcsnap internet' bridged-vcmux bridged-llcsnap ipoa-vcmux 'ipoa-llcsnap overhead 7'; do
		printf 'qdisc add dev wan root %s\nqdisc show dev wan\nqdisc del dev wan root\n' \
			"adq $words" "cake $words"
	done | tc -j -batch - >"$tmp/shown"
	ours='.[][0].options | [.overhead, .mpu // 0, .framing // .atm, .rtt]'
	save shown jq -cs "[$ours]" "$tmp/shown"
	expect '$shown | length == 26' '[range(0; 26; 2) as $n | $shown[$n:$n + 2] | select(.[0] != .[1])] == []'
}

check 'adq: without NAT, hosts are told by their addresses' by_addresses adq
check_each 'hosts behind NAT share an uplink equally' uploads 0.5
check_with adq 'hosts behind NAT share a downlink equally' downloads 0.5
check 'adq: with nonat they are one host' uploads adq 0.125 nonat
check 'adq: dual-dsthost looks behind NAT' downloads adq 0.5 dual-dsthost ingress
check 'adq: dual-srchost sees one server' downloads adq 0.125 dual-srchost
check 'adq: a flood of flows costs only its own host' flood_pays adq
check_each 'the background gives way, and takes what is left' background
check 'adq: ack-filter lets a narrow uplink carry a download' ack_filter adq
check 'adq: ingress counts drops, and holds back no call' ingress adq
check 'adq: CoDel waits for the round trip' round_trip adq
check_with adq 'wash clears code points once they have counted' wash
check "cake's words mean what they mean to cake" words_mean_the_same
finish
