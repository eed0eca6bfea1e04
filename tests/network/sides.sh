#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# With no word about isolation, hosts share equally on either side of the router and in either
# direction, through a flowtable, and however many IPv6 addresses they have.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
# shellcheck source=tests/common/home.sh
. "$tests/common/home.sh"

# shape_at DEVICE|DEVICE-ifb [OPTION...]
shape_at() {
	case $1 in
	*-ifb) shape_arrivals "${1%-ifb}" "${@:2}" ;;
	*) shape dev "$1" adq bandwidth 4mbit "${@:2}" ;;
	esac
}

# equal uploads|downloads VERSION PLACE [OPTION...]
equal() {
	"$1" "$2"
	shape_at "${@:3}"
	modest_gets 0.5
}

# Its hosts are not neighbours, and all have that router's link address.
behind_a_router() {
	busy[6]=2001:db8:7::100 modest[6]=2001:db8:7::101
	ip route add 2001:db8:7::/48 via 2001:db8:1::2
	defer ip route del 2001:db8:7::/48
	equal downloads 6 lan
}

# As a VPN does, to override the default route without replacing it.
split_default() {
	ip route add 128.0.0.0/1 via "$server"
	defer ip route del 128.0.0.0/1
	equal downloads 4 lan
}

# The forward chain sees only what the flowtable does not take.
flowtable() {
	firewall postrouting nat 'oifname wan masquerade'
	nft 'add flowtable ip home fast { hook ingress priority 0; devices = { lan, wan }; }'
	firewall forward filter 'counter flow add @fast'
	equal uploads 4 wan
	save slow nft -j list chain ip home forward
	expect '$slow | .. | .counter?.packets // empty < .total.sent / 10'
}

# addresses src|dst PLACE: the busy host has an address for each of its flows.
addresses() {
	local own n
	for n in 1 2 3 4; do
		own=${modest[6]}
		if ((n < 4)); then
			own=2001:db8:1::a$n
			ip neighbour add "$own" lladdr 02:00:00:00:01:00 dev lan nud stale
			defer ip neighbour del "$own" dev lan
		fi
		case $1 in
		src) bulk "$( ((n < 4)) && echo busy$n || echo modest)" 6 "$own" "${far[6]}$n" ;;
		dst) bulk "$( ((n < 4)) && echo busy$n || echo modest)" 6 "${far[6]}$n" "$own" ;;
		esac
	done
	from=client/eth0 to=server/eth0
	[ "$1" = src ] || from=server/eth0 to=client/eth0
	shape_at "$2"
	modest_gets 0.5
}

check 'IPv4 downloads, as they leave for the LAN' equal downloads 4 lan
extra check 'IPv6 downloads, as they leave for the LAN' equal downloads 6 lan
extra check 'IPv4 uploads, as they arrive from the LAN' equal uploads 4 lan-ifb
check 'IPv6 uploads, as they arrive from the LAN' equal uploads 6 lan-ifb
check 'IPv4 uploads from the LAN, with ingress' equal uploads 4 lan-ifb ingress
extra check 'IPv6 downloads, as they arrive from the uplink' equal downloads 6 wan-ifb
check 'hosts behind another router' behind_a_router
check 'half of a default route is still the internet' split_default
check "an IPv6 host's addresses count once on the uplink" addresses src wan
check "an IPv6 host's addresses count once on the LAN" addresses dst lan
if ((debug)); then
	note 'debug guest: it has no flowtable'
else
	check 'hosts behind NAT, in a flowtable' flowtable
fi
finish
