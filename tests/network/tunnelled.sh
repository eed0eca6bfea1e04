#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# On the device beneath a plain tunnel that ends on the router, hosts, calls and marks are those of
# the packets inside. A tunnel that only passes through is one host's.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
# shellcheck source=tests/common/home.sh
. "$tests/common/home.sh"

router=([4]=198.51.100.1 [6]=2001:db8:2::1)
provider=([4]="$server" [6]=2001:db8:2::2)

# in_netns NETNS|router COMMAND...
in_netns() {
	if [ "$1" = router ]; then "${@:2}"; else at "$@"; fi
}

# tunnel_end NETNS LOCAL REMOTE TYPE [OPTION...]
tunnel_end() {
	in_netns "$1" ip link add tunnel type "${@:4}" local "$2" remote "$3"
	defer in_netns "$1" ip link del tunnel
	in_netns "$1" ip link set tunnel addrgenmode none arp off up
}

# dig VERSION TYPE [OPTION...]: a tunnel over that version of IP, which is the router's way out.
dig() {
	tunnel_end router "${router[$1]}" "${provider[$1]}" "${@:2}"
	tunnel_end server "${provider[$1]}" "${router[$1]}" "${@:2}"
	ip -4 route add default dev tunnel metric 1
	ip -6 route add default dev tunnel metric 1
}

# feed NETNS PREFIX...: what the probe sends from there to these networks goes into the tunnel.
feed() {
	local prefix
	at "$1" ip link add feed up type veth peer fed address 02:00:00:00:00:01
	defer at "$1" ip link del feed
	at "$1" ip link set fed up
	at "$1" sysctl -q net.ipv4.conf.fed.forwarding=1 net.ipv6.conf.all.forwarding=1
	defer at "$1" sysctl -q net.ipv6.conf.all.forwarding=0
	for prefix in "${@:2}"; do at "$1" ip route add "$prefix" dev tunnel; done
	from=$1/feed
}

# leaving INNER-VERSION OUTER-VERSION TYPE [OPTION...]
leaving() {
	dig "${@:2}"
	shape adq bandwidth 4mbit
	uploads "$1"
	sources+=("$voice rtp wrap ipv$1")
	modest_gets 0.5
	stats
	expect 'CLASS(1).calls_found == 1' 'source("voice").lost == 0'
}

arriving() {
	dig "${@:2}"
	shape_arrivals wan
	downloads "$1"
	feed server 192.0.2.0/24 2001:db8:1::/64
	modest_gets 0.5
	# The tunnel's end has copied CoDel's marks inward.
	expect '.total.ecn.ce > 0'
}

# As with MAP-E, all that is inside the tunnel has the router's one address.
translate() {
	dig 6 ip6tnl mode ipip6
	ip address add 198.18.0.1/32 dev tunnel
	firewall postrouting nat 'oifname tunnel masquerade'
}

nat_leaving() {
	translate
	shape adq bandwidth 4mbit
	uploads 4
	modest_gets 0.5
}

nat_arriving() {
	translate
	firewall prerouting nat "iifname tunnel dnat to udp dport map { 7000 : ${busy[4]}, 7001 : ${modest[4]} }"
	shape_arrivals wan
	bulk busy 4 "${far[4]}1" 198.18.0.1 dport 7000 flows 3
	bulk modest 4 "${far[4]}4" 198.18.0.1 dport 7001
	feed server 198.18.0.1
	to=client/eth0
	modest_gets 0.5
}

# marks VERSION WASHED TYPE [OPTION...]: the outer header has no code point.
marks() {
	dig 4 "${@:3}"
	shape_arrivals wan wash
	feed server 192.0.2.0/24 2001:db8:1::/64
	save probe intime-probe --from "$from" --to client/eth0 --duration 200ms \
		"$voice dscp EF wrap ipv$1 src ${far[$1]}1 dst ${busy[$1]}"
	stats ifb0
	expect 'CLASS(1).packets == .total.sent' ".total.dscp[\"$2\"] == .total.sent"
}

# passing nat|plain TYPE: the client's own tunnel holds three sources, and the modest host has none.
passing() {
	local n
	[ "$1" = plain ] || firewall postrouting nat 'oifname wan masquerade'
	tunnel_end client 192.0.2.2 "${far[4]}77" "$2"
	feed client 198.18.0.0/24
	shape adq bandwidth 4mbit
	for n in 1 2 3; do bulk busy$n 4 10.0.0.$n 198.18.0.$n; done
	bulk modest 4 "${modest[4]}" "${far[4]}4"
	to=server/eth0
	modest_gets 0.5
}

# Its packets arrive for the router's address, and NAT takes them on to the busy host.
passing_inward() {
	local n
	firewall prerouting nat "iifname wan ip protocol 4 dnat to ${busy[4]}"
	tunnel_end server "$server" "${router[4]}" ipip
	feed server 198.18.0.0/24
	shape_arrivals wan
	for n in 1 2 3; do bulk busy$n 4 10.0.0.$n 198.18.0.$n; done
	bulk modest 4 "${far[4]}4" "${modest[4]}"
	to=client/eth0
	modest_gets 0.5
}

if ((debug)); then
	note 'debug guest: it has none of these tunnels'
	finish
	exit
fi
check '6in4' leaving 6 4 sit
extra check 'DS-Lite' leaving 4 6 ip6tnl mode ipip6 encaplimit none
check 'DS-Lite, with a limit on encapsulation' leaving 4 6 ip6tnl mode ipip6 encaplimit 4
check 'IPIP' leaving 4 4 ipip
check 'GRE, with all of its fields' leaving 6 4 gre csum key 7 seq
extra check 'GRE over IPv6' leaving 4 6 ip6gre
extra check '6in4, arriving' arriving 6 4 sit
check 'DS-Lite, arriving' arriving 4 6 ip6tnl mode ipip6
check 'MAP-E: NAT inside the tunnel' nat_leaving
check 'MAP-E, arriving' nat_arriving
check 'the inner code point counts, and is washed' marks 6 0 sit
extra check "wash keeps GRE's checksum right" marks 4 0 gre csum
check "wash leaves IPv6 alone under GRE's checksum" marks 6 46 gre csum
extra check "a host's own IPIP is one host" passing plain ipip
check "a host's own GRE is one host behind NAT" passing nat gre
check "a host's own IPIP is one host as it arrives" passing_inward
finish
