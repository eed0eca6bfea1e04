#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The DSCP of a tunnel's inner packet is found on the tunnel's device, and on an IFB that it feeds,
# whatever the tunnel leaves in place of a link header.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"

# In an outer header that is taken for Ethernet's, this source reads as an IP packet marked EF.
decoy=8.0.69.184
ip -n server address add $decoy/32 dev eth0

# ping_both TYPE TOS COUNT: over IPv4 and IPv6. The counters tell whether they got through.
ping_both() {
	local address
	for address in 198.18.0.1 2001:db8:9::1; do
		[[ $1 != ipip || $address != *:* ]] || continue
		at server ping -q -c "$3" -i 0.01 -W 1 -Q "$2" $address >/dev/null || true
		sent=$((sent + $3))
	done
}

# through KIND VERSION REMOTE TYPE [OPTION...]: over that version of IP. With a REMOTE of `any`, the
# router's end has none.
through() {
	local kind=$1 near=198.51.100.1 far=$decoy ends=() devices=(ifb0 tunnel) device sent marked
	shift
	[ "$1" = 4 ] || near=2001:db8:2::1 far=2001:db8:2::2
	[ "$3" = geneve ] || ends=(local)
	add_link tunnel type "${@:3}" ${ends:+local $near} remote "${2/far/$far}"
	ip -n server link add tunnel type "${@:3}" ${ends:+local $far} remote $near
	defer ip -n server link del tunnel
	ip -batch - <<-END
		link set tunnel addrgenmode none up
		address add 198.18.0.1/24 dev tunnel
		address add 2001:db8:9::1/64 dev tunnel nodad
	END
	ip -n server -batch - <<-END
		link set tunnel addrgenmode none up
		address add 198.18.0.2/24 dev tunnel
		address add 2001:db8:9::2/64 dev tunnel nodad
	END
	case $1,$2 in
	4,any) printf "neighbour add %s lladdr $far dev tunnel\n" 198.18.0.2 2001:db8:9::2 | ip -batch - ;;
	# This end only receives.
	6,any) devices=(ifb0) ;;
	esac
	add_link ifb0 up type ifb
	redirect tunnel ifb0
	printf "qdisc replace dev %s root handle 1: $kind bandwidth 100mbit realtime EF\n" ifb0 tunnel | tc -batch -
	sent=0
	ping_both "$3" 0xb8 2
	marked=$sent
	ping_both "$3" 0x20 1
	for device in "${devices[@]}"; do
		echo "on $device:"
		stats "$device"
		expect "CLASS(1).packets == $marked"
	done
}

if ((debug)); then
	note 'debug guest: it has none of these tunnels'
	finish
	exit
fi
check_any 'ipip' through 4 far ipip
check_any 'sit' through 4 far sit mode any
check_any 'GRE' through 4 far gre
check_any 'GRE without a remote' through 4 any gre key 1
check_any 'gretap' through 4 far gretap
check_any 'VXLAN' through 4 far vxlan id 1 dstport 4789
check_any 'Geneve' through 6 far geneve id 1
check_any 'ip6tnl' through 6 far ip6tnl mode any
check_any 'GRE over IPv6' through 6 far ip6gre
check_any 'GRE over IPv6 without a remote' through 6 any ip6gre key 1
check_any 'gretap over IPv6' through 6 far ip6gretap
finish
