#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# adq's five promises, in scenario 1 of the ADQ paper and around it.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/scenario.sh
. "$tests/common/scenario.sh"
on_router "$@"
loosened
duration=$(scaled 3s 1s)
# In the debug guest, the way from the probe to a meter has more jitter than the meter forgives.
contract_kept='.contract.missed <= .contract.packets * 3 * $loose'

# kept MARKING SETTING=VALUE...
kept() {
	local "${@:2}"
	scenario adq "$1"
	stats
	expect "$contract_kept" '.realtime.late == 0' '.realtime.reordered == 0' \
		'$ratio.realtime >= 0.98 - $loose' '$ratio.besteffort >= 0.98 - $loose' \
		".pace | off($link * 125) <= 0.005 + \$loose" \
		'CLASS(1).drops == 0' 'CLASS(2).drops == .realtime.lost' \
		'CLASS(1).packets / .contract.packets | off(1) <= 0.05 + $loose'
}

unordered() {
	local options=(unordered)
	scenario adq premarked
	expect "$contract_kept" '.realtime.late == 0' '.realtime.reordered > 0' \
		'.conformant.reordered == 0' '.excess.reordered == 0' '$ratio.besteffort >= 0.98 - $loose'
}

# Promise 5, when only excess is there to take what is left.
excess_fills_the_link() {
	set_up_adq
	probe --warmup 100ms --bandwidth 10mbit --delay $((10000 + slack))us 'constant rate 12mbit dscp EF'
	expect '.realtime.late == 0' '.realtime.timely_rate >= 1250000 * (0.99 - $loose)'
}

# The same measurements must be able to find fault.
rival() {
	local duration=1s
	[[ $1 != hfsc || ${GUEST:-} != *-mips ]] || unsupported 'it has no policer'
	scenario "$1" "$2"
	expect "${@:3}"
}

for kbit in 1000 3000 5000; do
	for marks in premarked all-EF; do
		scope=(extra)
		[[ $kbit,$marks != @(1000,all-EF|3000,premarked|5000,all-EF) ]] || scope=()
		"${scope[@]}" check "scenario 1, rate ${kbit}kbit, $marks" kept $marks rate=$kbit
	done
done
check 'delay 5ms, share 50%' kept all-EF delay=5 share=50 rate=2000
check 'delay 50ms, share 5%, burst 20000' kept premarked delay=50 share=5 burst=20000
check 'a 2mbit link, delay 30ms' kept all-EF link=2000 rate=500 delay=30 video='mpeg flows 5' \
	duration="$(scaled 10s 4s)"
check 'small and large packets, share 40%' kept all-EF link=4000 rate=1500 delay=20 share=40 \
	video='poisson rate 5mbit size 64-1514 flows 4'
check 'unordered gives up only the order' unordered
check 'excess fills an idle link' excess_fills_the_link
check 'the probe sees cake miss the contract' rival cake all-EF '.contract.missed > 0' '.realtime.late > 0'
check 'the probe sees HFSC reorder' rival hfsc premarked "$contract_kept" '.realtime.reordered > 0'
finish
