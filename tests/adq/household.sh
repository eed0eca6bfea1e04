#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The rest of the home beside calls, where the kernel has a part in it: headers, marks and conntrack.
# rust/sched/tests/suite/households.rs has the scheduler's own part.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
# shellcheck source=tests/common/home.sh
. "$tests/common/home.sh"
loosened

call='encoder rate 1500kbit key 500ms keysize 3 rtp access 100mbit name call'

# Two full packets take 6056 us. A key picture takes 37 ms.
expect_game_passes() {
	expect 'source("game") | .lost + .reordered == 0' 'source("game").delay.max <= 6056 + 500 + $slack' \
		'source("call").lost == 0' 'source("call").delay.max > 25000'
}

game_passes_upward() {
	shape adq bandwidth 4mbit
	probe --duration 700ms --warmup 100ms "$call wrap ipv$1 src ${busy[$1]}" \
		"constant rate 700kbit size $2 dscp $3 wrap ipv$1 src ${modest[$1]} name game"
	expect_game_passes
}

game_passes_downward() {
	shape_arrivals wan ingress
	save probe intime-probe --from server/eth0 --to client/eth0 --duration 700ms --warmup 100ms \
		"$call src ${far[4]}1 dst ${busy[4]}" "constant rate 64kbit size 160 src ${far[4]}2 dst ${modest[4]} name game"
	expect_game_passes
}

# marks SOURCE-WORD...: a steady queue of 20 ms gets marks for ECT(1), and none for ECT(0).
marks() {
	local codepoint
	shape adq bandwidth 4mbit rtt 1s
	for codepoint in ect0 ect1; do
		probe --duration 100ms "constant rate 4800kbit size 1000 ecn $codepoint $*"
		save "$codepoint" query '.total | {lost, marked: (.ecn.ce // 0)}'
	done
	expect '$ect0 | .lost + .marked == 0' '$ect1.lost == 0' '$ect1.marked >= 20'
}

# Conntrack knows nothing of these flows until their first packets have left the IFB. Till then they
# count as one more host, which is remembered for a second.
inbound_calls_count_against_their_hosts() {
	local to='dst 198.51.100.1 size 1000 dscp EF'
	nft -f - <<-END
		table ip home {
			chain in {
				type nat hook prerouting priority dstnat
				iifname wan dnat to udp dport map { 7000 : ${busy[4]}, 7001 : ${modest[4]} }
			}
		}
	END
	defer nft delete table ip home
	shape_arrivals wan
	save probe intime-probe --from server/eth0 --to client/eth0 --warmup 1500ms --measure 500ms \
		"constant rate 6mbit flows 5 src ${far[4]}1 dport 7000 $to name busy" \
		"constant rate 1400kbit src ${far[4]}2 dport 7001 $to name modest"
	expect 'source("modest").rate | off(175000) <= 0.03 + $loose' 'source("busy").lost > 0'
}

# cap PART WORD...: a marked flood gets this part of the link beside three other hosts.
cap() {
	local host others=()
	shape adq bandwidth 4mbit "${@:2}"
	for host in 3 4 5; do others+=("constant rate 2mbit size 1000 ecn ect0 src 192.0.2.$host"); done
	tc filter add dev wan parent 1: protocol ip u32 match ip dport 7 0xffff classid 1:1
	probe --warmup 1500ms --measure 500ms "constant rate 5mbit size 1000 dscp EF dport ${port:-9} name flood" "${others[@]}"
	expect "source(\"flood\").rate / 500000 - $1 | fabs <= 0.03 + \$loose"
}

named_has_no_cap() {
	port=7 cap 0.76 call_rate 1500kbit
}

check 'an unmarked game passes video' game_passes_upward 4 1200 CS0
check 'and so does one marked 45, over IPv6' game_passes_upward 6 250 45
check 'a Wi-Fi call passes video on its way in' game_passes_downward
check 'ECT(1) is marked early in best effort' marks
check 'and in a call, over IPv6' marks dscp EF wrap ipv6
check 'a call that comes in through NAT counts against its own host' inbound_calls_count_against_their_hosts
check 'call_rate caps what marks win' cap 0.375 call_rate 1500kbit
check 'but not what a filter names' named_has_no_cap
finish
