#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The DSCP and the flow are found whatever a packet is wrapped in.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

wraps=({,vlan\,,vlan\,vlan\,,svlan\,vlan\,}{,pppoe\,}ipv{4,6})

# sorted CLASS OPTIONS WRAP...: five packets in each wrapper, sent by a packet
# socket, all arrive and are counted in that class.
sorted() {
	local class=$1 options=$2 wrap sources=()
	for wrap in "${@:3}"; do
		sources+=("constant rate 160kbit size 200 $options wrap $wrap")
	done
	probe --from wan --duration 50ms "${sources[@]}"
	stats
	expect '.total.lost == 0' '.sources[].sent > 0' "CLASS($class).packets == .total.sent"
}

wrapped() {
	shape "$1" bandwidth 100mbit
	sorted 1 'dscp EF' "${wraps[@]}"
	sorted 2 'dscp AF42' "${wraps[@]}"
	sorted 3 'dscp AF11' "${wraps[@]}"
}

non_linear() {
	set_mtu 9000
	shape "$1" bandwidth 1gbit
	sorted 1 'dscp EF size 5000' "${wraps[@]/%/,paged}"
}

unreadable() {
	shape "$1" bandwidth 100mbit
	sorted 3 'dscp EF' "${wraps[@]/%/,cut}" notip vlan,notip vlan,vlan,vlan
}

ecn_bits() {
	local sources=('constant rate 160kbit size 200 dscp '{EF,AF42,0}' ecn '{none,ect0,ect1,ce}' wrap ipv'{4,6})
	shape "$1" bandwidth 100mbit
	probe --duration 50ms "${sources[@]}"
	stats
	expect '$qdisc.classes[].packets == 40' '.total.ecn[] == 30'
}

own_code_points() {
	shape "$1" bandwidth 100mbit realtime CS3,5 excess EF
	sorted 1 'dscp 5' ipv4 ipv6
	sorted 2 'dscp EF' ipv4 ipv6
	sorted 3 'dscp AF41' ipv4 ipv6
}

# In each wrapper one flow floods, and three that differ from it only in a port
# are sparse. Hashed with it, they would wait in its queue. (One of them may be, by chance.)
hashed() {
	local kind=$1 size=$2 suffix=$3 wrap sources=()
	((size <= 1500)) || set_mtu 9000
	shape "$kind" bandwidth $((size * 10))kbit
	for wrap in "${wraps[@]}"; do
		sources+=("constant rate $((size * 2))kbit size $size dport 9 wrap $wrap$suffix name heavy"
			"poisson rate $((size / 5))kbit size $size dport 9 sport 30000 flows 3 wrap $wrap$suffix start 100ms name light")
	done
	probe --from wan --duration 500ms "${sources[@]}"
	if [ "$kind" = ticket ]; then
		# It has one queue, and so shows what the others would do if they could not see the ports.
		expect '[source("light").delay.min | values] | min > 25000'
	else
		expect 'source("light").delay.min <= 25000' '[source("heavy").delay.p50] | min > 50000'
	fi
}

# route_through DEVICE: the probe's packets leave by it.
route_through() {
	ip link set "$1" addrgenmode none
	ip link set "$1" up
	ip route add 203.0.113.0/24 dev "$1"
	ip route add 2001:db8:3::/64 dev "$1"
}

# beside_voice KIND DEVICE [PROBE-OPTION...]: the qdisc on DEVICE protects forwarded calls.
beside_voice() {
	local slow
	slow=$(scaled 1 4)
	shape dev "$2" "$1" bandwidth $((10000 / slow))kbit
	protects $((10000 / slow)) $((10 * slow)) "${@:3}" "$voice dscp EF" "$voice dscp EF wrap ipv6" \
		"$flood size 1400 rate $((14000 / slow))kbit"
	stats "$2"
	expect 'CLASS(1).packets == .realtime.sent'
}

# needs DEVICES: which the small router's kernel is built without.
needs() {
	[[ ${GUEST:-} != *-mips ]] || unsupported "it has no $1 devices"
}

# The kernel carries the outer tag beside the frame, and the inner one in it.
vlan_devices() {
	needs VLAN
	add_link outer link wan type vlan proto 802.1ad id 9
	ip link set outer up arp off
	add_link inner link outer type vlan id 7
	ip link set inner arp off
	route_through inner
	beside_voice "$1" wan --overhead 18
}

# pppoe KIND DEVICE OVERHEAD
pppoe() {
	needs PPP
	spawn intime-probe pppoe wan
	eventually ip link set ppp0 mtu 1492 txqueuelen 3
	route_through ppp0
	beside_voice "$1" "$2" --overhead "$3"
}

tun() {
	needs tun
	[ -e /dev/net/tun ] || modprobe tun
	spawn intime-probe tun tun0
	eventually ip link show tun0
	route_through tun0
	beside_voice "$1" tun0 --to tun0 --leaving --overhead 0
}

wireguard() {
	local near far
	needs WireGuard
	near=$(wg genkey) far=$(wg genkey)
	add_link wg0 type wireguard
	ip -n server link add wg0 up type wireguard
	defer ip -n server link del wg0
	wg set wg0 listen-port 51820 private-key <(echo "$near") peer "$(wg pubkey <<<"$far")" \
		allowed-ips 0.0.0.0/0,::/0 endpoint $server:51820
	at server wg set wg0 listen-port 51820 private-key <(echo "$far") peer "$(wg pubkey <<<"$near")" \
		allowed-ips 0.0.0.0/0,::/0
	route_through wg0
	probe --to server/wg0 --duration 50ms "$voice"
	expect '.total.lost == 0'
	beside_voice "$1" wg0 --to server/wg0 --overhead 0
}

check_any 'VLAN tags, PPPoE and IPv6' wrapped
check_any 'the same in non-linear packets' non_linear
check_any 'a header cut short, or not IP, is best effort' unreadable
ordinary check_any 'ECN bits do not change the class' ecn_bits
ordinary check_any 'realtime and excess name the code points' own_code_points
for kind in "${qdiscs[@]}"; do
	if [ "$kind" = ticket ]; then
		ordinary check 'ticket: flows share one queue in every wrapper' hashed ticket 500 ''
		continue
	fi
	ordinary check "$kind: flows are told apart in every wrapper" hashed "$kind" 500 ''
	check "$kind: the same in non-linear packets" hashed "$kind" 5000 ,paged
done
ordinary check_any 'below two VLAN devices' vlan_devices
ordinary check_any 'below a PPPoE session' pppoe wan 22
check_any 'on a PPP device' pppoe ppp0 0
check_any 'on a tun device' tun
ordinary check_any 'on a WireGuard device' wireguard
finish
