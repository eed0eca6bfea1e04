#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Runs the commands of docs/reference/recipes.md, and sends the traffic that each is for.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# follow KIND HEADING: runs the code under that heading, with KIND in place of adq.
follow() {
	local code
	code=$(sed -n "/^## $2\$/,/^\`\`\`\$/p" "$tests/../docs/reference/recipes.md" | sed "1,/^\`\`\`sh/d; \$d; s/ adq / $1 /")
	[ -n "$code" ] || fail "no recipe '$2'"
	[ "$1" = adq ] || code=$(sed -E '/ root /s/ (detect|ingress)//g' <<<"$code")
	[ "$1" != ticket ] || code=${code/ ticket / ticket rate 40% }
	defer nft flush ruleset
	defer tc qdisc del dev wan root
	sh -ec "$code"
}

# only_voice [DEVICE]: nothing else became real-time.
only_voice() {
	stats "$@"
	expect 'CLASS(1).packets == ([source("voice").sent] | add)' 'CLASS(2).packets == 0'
}

tunnel() {
	follow "$1" 'A call inside a tunnel'
	protects 10000 10 "$voice rate 800kbit size 1000 src 192.168.1.40 dport 51820" \
		"$voice wrap ipv6 src 2001:db8:1::40 dport 51820" "$flood dport 51820"
	only_voice
}

phone() {
	local phone='src 192.168.1.20'
	follow "$1" 'A SIP phone'
	# drrpp's bound is four full packets and the call's own.
	protects 800 "$([ "$1" = drrpp ] && echo 73 || echo 36)" --overhead 40 --atm --duration 3s "$voice rate 171kbit flows 2 $phone dport 16384" \
		"constant rate 10kbit size 600 $phone dport 5060 name other" 'constant rate 1mbit flows 4 name other'
	only_voice
	expect 'source("voice") | .dscp["46"] / .sent == 1'
}

console() {
	local console='src 192.168.1.30'
	follow "$1" 'A game console'
	protects 10000 5 "constant rate 200kbit size 100-600 $console name voice" "$flood $console" \
		'constant rate 200kbit size 200'
	only_voice
}

downloads() {
	defer ip link del ifb-wan
	defer tc qdisc del dev wan ingress
	follow "$1" 'Downloads through IFB'
	ip route add 192.168.1.0/24 via 192.0.2.2
	defer ip route del 192.168.1.0/24
	local home='src 203.0.113.1 dst 192.168.1.40'
	# The flood is marked rather than dropped, since `ingress` leaves the link idle for each drop.
	protects 10000 10 --from server/eth0 --to client/eth0 "$voice sport 3074 $home" "$flood ecn ect0 dscp EF $home"
	only_voice ifb-wan
	[ "$1" = adq ] || return 0
	probe --from server/eth0 --to client/eth0 --duration 200ms "$voice rtp $home"
	stats ifb-wan
	expect 'CLASS(1).detected == .total.sent - 1'
}

jumbo_downloads() {
	set_mtu 9000
	defer ip link del ifb-wan
	defer tc qdisc del dev wan ingress
	follow adq 'Downloads through IFB'
	probe --from server/eth0 --to wan --duration 100ms 'constant rate 1mbit size 9014 sport 3074' "$flood size 9014"
	stats ifb-wan
	# Two such frames take 14.4 ms.
	expect '$qdisc.options.least_delay > 14400' 'CLASS(1).packets > 0' '$qdisc.classes[] | .oversize + .late == 0'
}

check_with adq 'a call inside a tunnel' tunnel
check_each 'a SIP phone' phone
check_with adq 'a game console' console
check_with adq 'downloads through IFB' downloads
check 'downloads in jumbo frames' jumbo_downloads
finish
