#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# ticket keeps the delay bound, and excess loses about as much as best effort.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# The debug guest gets a link a tenth as fast, ten times the delay, and a limit that it can fill.
slow=$(scaled 1 10)

# overload VARIANT SOURCE...: the paper's link and contract.
overload() {
	local link=$((30000 / slow))kbit rate=$((7200 / slow))kbit delay=$((5000 * slow))
	tc qdisc replace dev wan root handle 1: ticket bandwidth $link delay ${delay}us rate $rate \
		burst 3000 limit "$(scaled 256 64)" variant "$1"
	probe --duration 6s --bandwidth $link --delay $((delay + slack))us --rate $rate --burst 3000 "${@:2}"
	expect '.contract.missed == 0' '.realtime.late == 0' '.realtime.reordered == 0'
}

# fair REAL-TIME-KBIT SIZE: Poisson traffic, 7% more than the link carries.
fair() {
	local traffic=(--premark "poisson rate $(($1 / slow))kbit size $2 flows 27 dscp EF"
		"poisson rate $(((32100 - $1) / slow))kbit size 1000 flows 8")
	prompt_softirqs
	defer tc qdisc del dev wan root
	overload ticket "${traffic[@]}"
	stats
	expect 'CLASS(1).drops == 0' 'CLASS(2).drops == .excess.lost' 'CLASS(3).drop_overflow == .besteffort.lost' \
		'.besteffort.loss > 0' '.excess.loss - .besteffort.loss | fabs <= 0.04 + $loose'
	keep ticket
	overload naive "${traffic[@]}"
	expect '[.excess.loss, $ticket.excess.loss][] > 0' '.excess.loss / $ticket.excess.loss >= 3 - 20 * $loose'
}

# Excess and best effort, arriving all at once, fill one limit between them.
shared_limit() {
	shape ticket bandwidth 100kbit delay 2s limit 10
	probe --duration 10ms 'constant rate 1600kbit size 100 dscp AF42' 'constant rate 1600kbit size 100'
	stats
	expect '.total.received >= 11' '.total.received <= 13' '.sources[].received >= 5' \
		'CLASS(2).drop_overflow + CLASS(3).drop_overflow == .total.lost'
}

# Excess waits in line behind a flood for longer than a conformant packet can be held back.
own_order() {
	local traffic=('constant rate 300kbit size 300 dscp AF42' "$voice dscp EF" 'constant rate 3mbit')
	shape ticket bandwidth 2mbit delay 300ms rate 2mbit burst 68000 variant naive limit 30
	probe --duration 1s "${traffic[@]}"
	keep all
	tc qdisc change dev wan root ticket order flows
	probe --duration 1s "${traffic[@]}"
	expect '.sources[].reordered == 0' 'source("voice").lost == 0' '$all.realtime.reordered == 0' \
		'.realtime.reordered > 0' '.sources[0].received > $all.sources[0].received'
}

check 'order flows lets only other flows pass' own_order
check 'excess loses as best effort does, and far less than when naive' fair 10000 320
check 'one limit for excess and best effort' shared_limit
finish
