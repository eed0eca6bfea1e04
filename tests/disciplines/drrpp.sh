#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# drrpp: a delay bound that does not grow with the flows, and shares by quantum.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# voice_among FLOWS [OPTION...]: a call, and flows that overload the link twofold.
voice_among() {
	shape drrpp bandwidth 10mbit "${@:2}"
	probe --duration 2s --bandwidth 10mbit "$voice dscp EF" "poisson rate 20mbit flows $1 size 500-1514"
}

# (Q_LC + 3 Q_BE + the call's packet) / bandwidth, in microseconds.
bound=$(((1514 + 3 * 1514 + 214) * 8 / 10))

bounded() {
	voice_among "$@"
	expect 'source("voice").lost == 0' "source(\"voice\").delay.max <= $bound + \$slack"
}

unbounded() {
	voice_among 500 variant drr
	expect "source(\"voice\").delay.max > 10 * $bound"
}

# Eight flows, with packets of four sizes, each offer twice their share.
equal_bytes() {
	shape drrpp bandwidth 8mbit "$@"
	probe --duration 2s --warmup 100ms 'constant rate 4mbit flows 2 size '{300,700,1514,200-1514}
	expect '[.sources[].flow_rates[]] | max / min <= 1.02 + $loose' '.pace | off(1e6) <= 0.005 + $loose'
}

# flood_share PERCENT FLOWS [OPTION...]: a latency-critical flood beside four bulk flows.
flood_share() {
	shape drrpp bandwidth 10mbit "${@:3}"
	probe --warmup 100ms "constant rate 12mbit size 1000 flows $2 dscp EF" "$flood"
	expect ".realtime.rate / .total.rate | off($1 / 100) <= 0.02 + \$loose"
}

voice_beside_critical_flood() {
	shape drrpp bandwidth 10mbit
	protects 10000 6 "$voice dscp EF" 'constant rate 10mbit dscp EF' "$flood"
}

drr_plus() {
	shape drrpp bandwidth 10mbit variant drr+ rate 200kbit burst 3000
	protects 10000 2 "$voice dscp EF" 'constant rate 400kbit size 1000 dscp EF name greedy' \
		'constant rate 20mbit flows 40'
	stats
	expect 'source("greedy").delay.p50 > 20000' 'CLASS(1).demoted > 0' 'CLASS(1).demoted < source("greedy").sent'
}

longest_flow_pays() {
	shape drrpp bandwidth 10mbit memlimit 100000
	probe --duration 500ms 'constant rate 20mbit ecn ect0 name heavy' 'poisson rate 4mbit flows 4 name light'
	stats
	expect 'source("light").lost == 0' 'source("heavy").lost > 0' 'CLASS(3).drop_memory == .total.lost'
}

extra check 'a call is within the bound among 3 flows' bounded 3
check 'a call is within the bound among 500 flows' bounded 500
check 'original: a call is within the bound among 500 flows' bounded 500 variant original
check 'drr: a call waits for the whole round' unbounded
check 'equal flows get equal bytes' equal_bytes
check 'equal flows get equal bytes with quantum 1' equal_bytes quantum 1
check 'a latency-critical flood gets half' flood_share 50 1
check 'so do eight of them together' flood_share 50 8
check 'a flood gets a fifth with lc_quantum 100 quantum 400' flood_share 20 1 lc_quantum 100 quantum 400
check 'a call takes turns with a latency-critical flood' voice_beside_critical_flood
check 'drr+: only the flow that breaks its contract is demoted' drr_plus
check 'when memory is full, the longest flow pays' longest_flow_pays
finish
