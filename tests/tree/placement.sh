#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# With no options, as the default qdisc, under mq, and under a parent that paces.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# carries [PROBE-OPTION...]: traffic passes, and is not held up.
carries() {
	probe --duration 50ms "$@" "$voice dscp EF" "$flood flows 16"
	expect '.total.lost == 0' '.total.delay.max <= 500 + $slack'
}

# A veth device says that its speed is 10 Gbit/s.
no_options() {
	shape "$1"
	carries
	stats
	expect '$qdisc.options.bandwidth == 1.25e9' 'CLASS(1).packets == .realtime.sent'
}

# on_new_device KIND QUEUES: a device that comes up while KIND is the default has it on each queue.
on_new_device() {
	local setting=(nsenter --target 1 --net sysctl -q) old
	old=$("${setting[@]}" -n net.core.default_qdisc)
	"${setting[@]}" -w net.core.default_qdisc="$1"
	defer "${setting[@]}" -w net.core.default_qdisc="$old"
	# Unlike veth and dummy, ifb asks for a queue.
	ip link add out numtxqueues "$2" type ifb
	defer ip link del out
	ip link set out addrgenmode none
	ip link set out up
	carries --from out --to out --leaving
	save all tc -s -j qdisc show dev out
	expect "[\$all[] | select(.kind==\"$1\")] | length == $2" \
		'[$all[].classes // empty | class({classes: .}; 1).packets] | add == .realtime.sent'
}

under_mq() {
	ip link add out numtxqueues 2 type dummy
	defer ip link del out
	ip link set out up
	ip route add 203.0.113.0/24 dev out
	tc -batch - <<-END
		qdisc add dev out root handle 1: mq
		qdisc add dev out parent 1:1 $1 bandwidth 5mbit
		qdisc add dev out parent 1:2 $1 bandwidth 5mbit
	END
	probe --to out --leaving --duration 500ms --warmup 100ms --bandwidth 5mbit --delay $((10000 + slack))us \
		"$voice dscp EF" 'constant rate 24mbit flows 64'
	expect '.realtime.lost + .realtime.late == 0' '.pace | off(1250000) <= 0.01 + $loose'
}

# under KIND PARENT
under() {
	case $2 in
	htb)
		shape htb default 1
		tc class add dev wan parent 1: classid 1:1 htb rate 10mbit quantum 1514
		;;
	hfsc)
		shape hfsc default 1
		tc class add dev wan parent 1: classid 1:1 hfsc ls m2 10mbit ul m2 10mbit
		;;
	tbf) shape tbf rate 10mbit burst 2000 limit 100000 ;;
	esac
	tc qdisc add dev wan parent 1:1 handle 2: "$1" bandwidth 10mbit unshaped
	protects 10000 10 "$voice dscp EF" "$flood" 'poisson rate 4mbit dscp AF42 name excess'
	[ "$1" = drrpp ] || expect 'source("excess").received > 0'
	case $1 in
	adq) expect 'source("excess").delay.max <= 100000 + $slack' ;;
	ticket) expect 'source("excess").late == 0' ;;
	esac
	stats wan 2:
	expect '$qdisc.backlog + $qdisc.qlen == 0' '$qdisc.packets == .total.received'
}

check_each 'no options' no_options
check_any 'as default_qdisc' on_new_device 1
check_any 'as default_qdisc under mq' on_new_device 4
check_any 'shaping each queue under mq' under_mq
for parent in htb hfsc tbf; do
	check_any "unshaped under $parent" under $parent
done
finish
