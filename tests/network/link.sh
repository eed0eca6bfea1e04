#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The link: the regulator's rate, overhead, super-packets and the MTU.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# paced KBIT MS QDISC [OPTION...]: overloaded for that long, it sends at its rate.
paced() {
	prompt_softirqs
	shape "${@:3}" bandwidth "$1kbit"
	probe --bandwidth "$1kbit" --duration "$2ms" --warmup $(($2 / 5))ms "constant rate $(($1 * 11 / 10))kbit flows 2"
	expect ".pace | off($1 * 125) <= 0.005 + \$loose"
}

# regulated KIND KBIT MS: the same, one packet at a time.
regulated() {
	local words=("$1")
	[ "$1" != adq ] || words+=(split-gso)
	paced "$2" "$3" "${words[@]}"
}

# No guest can fill such a link, but what is derived from its rate can be read.
very_fast() {
	shape "$1" bandwidth 400gbit
	probe --duration 20ms 'constant rate 20mbit dscp EF' 'constant rate 20mbit'
	stats
	expect '$qdisc.options.bandwidth == 5e10' '.total.lost == 0' '.total.delay.max <= 100 + $slack' \
		'CLASS(1).packets == .realtime.sent'
	[ "$1" = drrpp ] || expect "\$qdisc.options.rate == 5e10 * $(default_rate "$1")" '$qdisc.options.delay == 10000' \
		'$qdisc.options.burst / 5e10 | off(0.005) <= 0.05'
}

# like_cake KIND OPTIONS PROBE-OPTIONS: the same throughput as cake, which is also the
# one that the probe works out for itself.
like_cake() {
	local kind
	defer tc qdisc del dev wan root
	for kind in cake "$1"; do
		# shellcheck disable=SC2086
		tc qdisc replace dev wan root "$kind" bandwidth 1mbit $2
		# shellcheck disable=SC2086
		probe --bandwidth 1mbit $3 --duration 400ms --warmup 50ms 'constant rate 1400kbit size 64-400'
		[ "$kind" != cake ] || keep cake
		echo "$kind:"
		expect '.pace | off($cake.pace) <= 0.005 + $loose' '.pace | off(125000) <= 0.005 + $loose'
	done
}

adsl() {
	local least
	shape "$1" bandwidth 800kbit overhead 40 atm
	stats
	if [ "$1" = drrpp ]; then
		# Four quanta of 33 cells, and the packet's own five.
		least=$(((4 * 33 + 5) * 530))
	else
		least=$(query '$qdisc.options.least_delay')
		# A full packet is 33 cells of 530 us: one on the wire, and one as the burst. Timers get 200 us.
		expect "$least | off(2 * 33 * 530 + 200) <= 0.01" "\$qdisc.options.delay == $least"
		[[ $(tc qdisc show dev wan) == *"least_delay $(query "$least / 1000")ms"* ]]
	fi
	probe --bandwidth 800kbit --overhead 40 --atm --duration 4s --delay $((least + slack))us \
		"$voice dscp EF" 'poisson rate 1mbit flows 4' 'poisson rate 200kbit dscp AF42'
	expect 'source("voice") | .lost + .late == 0' '.pace | off(100000) <= 0.005 + $loose'
}

# count_super_packets: from here on, `super_packets` says how many the router forwarded.
count_super_packets() {
	nft 'table inet test { set long { typeof meta length; flags dynamic; }
		chain forward { type filter hook forward priority 0; meta length > 10000 add @long { meta length }; }; }'
	defer nft delete table inet test
}

saw_super_packets() {
	save long nft -j list set inet test long
	expect '$long.nftables[1].set.elem | max > 10000' '.longest <= 1514'
}

gso() {
	local slow
	slow=$(scaled 1 4)
	count_super_packets
	shape "$1" bandwidth $((10000 / slow))kbit
	# Its one queue must hold three super-packets, or it runs dry between them.
	[ "$1" != ticket ] || tc qdisc change dev wan root ticket limit 130
	protects $((10000 / slow)) $((slow * 10)) --duration $((slow * 500))ms --warmup $((slow * 100))ms \
		"$voice dscp EF" "constant rate $((8000 / slow))kbit gso 43"{,' wrap ipv6'} \
		"constant rate $((2000 / slow))kbit gso 43 dscp AF42"
	saw_super_packets
	stats
	expect '[$qdisc.classes[].packets] | add == .total.received' '$qdisc.drops == .total.lost' \
		'$qdisc.bytes == .total.bytes' '$qdisc.backlog + $qdisc.qlen == 0'
}

# The client sends single packets, and the router's GRO joins them.
gro() {
	at client ethtool -K eth0 tso off tx-udp-segmentation off
	defer at client ethtool -K eth0 tso on tx-udp-segmentation on
	ethtool -K lan gro on rx-udp-gro-forwarding on
	defer ethtool -K lan gro off rx-udp-gro-forwarding off
	gso "$1"
}

jumbo() {
	set_mtu 9000
	shape "$1" bandwidth 50mbit
	protects 50000 10 'constant rate 5mbit size 9014 dscp EF name voice' 'constant rate 60mbit size 9014 flows 4'
}

# At 10 Mbit/s two jumbo frames take 14.4 ms, so the bound has to follow the MTU.
mtu_change() {
	shape "$1" bandwidth 10mbit
	set_mtu 9000
	protects 10000 "$([ "$1" = drrpp ] && echo 37 || echo 15)" \
		'constant rate 1mbit size 9014 dscp EF name voice' "$flood size 9014"
	stats
	if [ "$1" = drrpp ]; then
		expect '$qdisc.options.quantum == 9014'
	else
		expect '$qdisc.options.delay | off(14700) <= 0.02' 'CLASS(1).late + CLASS(1).demoted == 0'
	fi
	# Back again, with jumbo frames still queued.
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 200ms "$flood size 9014" >/dev/null
	sleep 0.2
	ip link set wan mtu 1500
	sleep 0.3
	protects 10000 10 "$voice dscp EF" "$flood"
}

check_any 'the regulator at 64kbit' regulated 64 20000
check_any 'the regulator at 20mbit' regulated 20000 300
fastest=$(scaled 600000 30000)
# The MIPS guest's processor cannot make and forward that much, under cake either.
[ "$(uname -m)" != mips ] || fastest=200000
check_each "the regulator at $((fastest / 1000))mbit" regulated "$fastest" "$(scaled 30 200)"
# A train is up to 625 us ahead of the rate, which is 0.2% of this time.
((debug)) || check 'adq: the regulator, in trains' paced "$fastest" 400 adq
check_each '400gbit' very_fast
check_any 'raw, as in cake' like_cake raw ''
check_any 'overhead and mpu, as in cake' like_cake 'overhead 38 mpu 200' '--overhead 38 --mpu 200'
check_any 'a negative overhead, as in cake' like_cake 'overhead -20' '--overhead -20'
check_any 'atm, as in cake' like_cake 'overhead 40 atm' '--overhead 40 --atm'
check_any 'ptm, as in cake' like_cake 'overhead 22 ptm' '--overhead 22 --ptm'
check_each 'voice on an 800kbit ATM line' adsl
check_each 'GSO super-packets are split' gso
check_any 'GRO super-packets are split' gro
check_any 'jumbo frames' jumbo
check_each 'the MTU changes' mtu_change
finish
