#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Unmarked traffic gets its class from filters, skb->priority and the firewall mark.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# mark RULE...: nftables rules for forwarded packets.
mark() {
	printf '%s\n' 'table inet test { chain forward { type filter hook forward priority mangle' "$@" '}' '}' |
		nft -f -
	defer nft delete table inet test
}

filter() {
	tc filter add dev wan parent 1: protocol ip "$@"
}

# Sends 1, 2, 4 and 8 packets to ports 1 to 4, so that a count tells which went where.
send() {
	local port sources=()
	for port in 1 2 3 4; do
		sources+=("constant rate $((40 << (port - 1)))kbit size 100 dport $port $*")
	done
	probe --duration 20ms "${sources[@]}"
	stats
}

# counts CONFORMANT EXCESS BEST-EFFORT
counts() {
	expect "[\$qdisc.classes[].packets] == [$1, $2, $3]" ".total.received == $1 + $2 + $3"
}

# to_port CLASSIFIER PORT RESULT...
to_port() {
	case $1 in
	u32) filter prio "$2" u32 match ip dport "$2" 0xffff "${@:3}" ;;
	flower) filter prio "$2" flower ip_proto udp dst_port "$2" "${@:3}" ;;
	fw) filter prio "$2" handle "$2" fw "${@:3}" ;;
	# Loads the port, and matches if it is this one.
	bpf) filter prio "$2" bpf bytecode "4,40 0 0 36,21 0 1 $2,6 0 0 4294967295,6 0 0 0" "${@:3}" ;;
	esac
}

classifier() {
	shape "$1" bandwidth 10mbit
	[ "$2" != fw ] || mark 'meta mark set udp dport map { 1: 1, 2: 2, 3: 3 }'
	to_port "$2" 1 classid 1:1
	to_port "$2" 2 classid 1:2
	to_port "$2" 3 classid 1:1 action drop
	send
	counts 1 2 8
	expect '$qdisc.drops == 4'
}

# Port 1 has a filter, a priority and a mark; port 2 the last two; port 3 a mark.
precedence() {
	shape "$1" bandwidth 10mbit fwmark 0xf00
	to_port u32 1 classid 1:3
	mark 'udp dport 1-2 meta priority set 1:2' 'udp dport 1-3 meta mark set 0x13ff'
	send dscp EF
	counts 8 2 5
}

by_mark() {
	mark 'meta mark set udp dport map { 1: 0x10, 2: 0x2f, 3: 0x40, 4: 0x01 }'
	shape "$1" bandwidth 10mbit
	send
	counts 0 0 15
	tc qdisc change dev wan root "$1" fwmark 0xf0
	send
	expect '[$qdisc.classes[].packets] == [1, 2, 15 + 12]'
}

# Neither a class that we lack nor another qdisc's class decides anything.
foreign_classes() {
	shape "$1" bandwidth 10mbit
	mark 'udp dport 1 meta priority set 1:4' 'udp dport 2 meta priority set 2:3' \
		'udp dport 3 meta priority set 1:3'
	to_port u32 4 classid 1:9
	send dscp EF
	counts 11 0 4
}

class_show() {
	shape "$1" bandwidth 10mbit
	mark 'udp dport 1 meta priority set 1:1' 'udp dport 2 meta priority set 1:2'
	send
	save classes tc -s -j class show dev wan
	expect '[$classes[].handle] == ["1:1", "1:2", "1:3"]' '[$classes[].stats.packets] == [1, 2, 12]' \
		'[$classes[].stats.bytes] == [100, 200, 1200]' '[$classes[].stats.xstats.packets] == [1, 2, 12]'
	[[ $(tc -s class show dev wan) == *"class $1 1:3"*'Sent 1200 bytes 12 pkt'* ]]
}

check_any 'a u32 filter picks a class or drops' classifier u32
for name in flower fw bpf; do
	ordinary check_any "a $name filter picks a class or drops" classifier $name
done
check_any 'filter, then priority, then mark, then DSCP' precedence
ordinary check_any 'fwmark reads only its own bits' by_mark
ordinary check_any 'a class that is not ours is ignored' foreign_classes
check_each 'tc -s class show' class_show
finish
