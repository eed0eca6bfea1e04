#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Calls that cannot be read are found in the kernel, by their conduct.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# hidden PROBE-OPTION... -- SOURCE-WORD...: a call's video and voice, as one flow of plain UDP. Its own
# host floods the line, so that a fair share is a third of what it needs.
hidden() {
	local options=()
	while [ "$1" != -- ]; do options+=("$1") && shift; done
	probe --duration 4500ms --warmup 3s "${options[@]}" \
		"encoder rate 1mbit size 1250 access 100mbit dport 4500 ${*:2} name video" \
		"constant rate 80kbit size 200 dport 4500 ${*:2} name voice" \
		"constant rate 2500kbit size 1200 flows 8 ${*:2} name flood"
}

# was_found [DEVICE]: for all of the last second and a half, and nothing else was.
was_found() {
	stats "$@"
	save class tc -s -j class show dev "${1:-wan}" classid 1:1
	expect 'CLASS(1).calls_found == 1' '[$class[0].stats.xstats.flows[].why] == ["conduct"]' \
		'CLASS(1).detected >= (source("video").sent + source("voice").sent) / 3' \
		'source("video").rate >= 0.9 * 125000' 'source("video").reordered + source("voice").reordered == 0'
}

opaque() {
	shape adq bandwidth 3mbit
	hidden -- "$@"
	was_found
	intime top --once --interval 10ms wan | grep '^    conduct video '
}

arriving() {
	add_link ifb0 up type ifb
	shape dev ifb0 adq bandwidth 3mbit ingress
	redirect lan ifb0
	hidden -- wrap ipv6
	was_found ifb0
}

# The router makes the tunnel for the call alone. The far end has no key, so packets are counted as they leave.
in_ipsec() {
	local ends=(src 198.51.100.1 dst "$server" proto esp)
	ip xfrm state add "${ends[@]}" spi 0x80600707 mode tunnel "$@" \
		aead 'rfc4106(gcm(aes))' 0x0102030405060708090a0b0c0d0e0f1011121314 128
	defer ip xfrm state flush
	ip xfrm policy add dst 203.0.113.0/24 proto udp dport 4500 dir out tmpl "${ends[@]}" mode tunnel
	defer ip xfrm policy flush
	shape adq bandwidth 3mbit
	hidden --
	stats
	save class tc -s -j class show dev wan classid 1:1
	expect 'CLASS(1).calls_found == 1' '[$class[0].stats.xstats.flows[].why] == ["conduct"]' \
		'CLASS(1).packets >= (source("video").sent + source("voice").sent) / 3'
}

switched_off() {
	shape adq bandwidth 3mbit nodetect
	hidden --
	stats
	expect 'CLASS(1).packets + CLASS(2).packets == 0' 'source("video").rate < 0.5 * 125000'
}

check 'an opaque call is found, and intime top says why' opaque
check 'so is one that arrives through an IFB, in IPv6' arriving
check 'so is one in ESP' in_ipsec
check 'so is one in ESP in UDP' in_ipsec encap espinudp 4500 4500 0.0.0.0
check 'nodetect leaves it among the floods' switched_off
finish
