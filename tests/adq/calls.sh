#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `adq bandwidth N` and nothing else makes calls work, marked or not, and leaves TCP its part.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/calls.sh
. "$tests/common/calls.sh"
on_router "$@"
at_home
loosened
if ((debug)); then
	scenes=(tight voice four own)
	note "debug guest: only the scenes ${scenes[*]}, and TCP's marks only side by side"
fi

# beside QDISC SCENE: saves the scene's figures under that qdisc, as `$QDISC`.
beside() {
	play "$2" "$1"
	save "$1" query '$scene'
}

# The claims about each video, as one of several that the link has room for.
expect_video() {
	local n
	beside limit "$1"
	for n in "${!videos[@]}"; do
		expect "\$adq.usable[$n] >= ([0.99, \$limit.usable[$n] - 0.01] | min) - \$loose" \
			"\$adq.p99[$n] <= 1.25 * \$limit.p99[$n] + 2 * \$adq.packet + \$slack"
	done
}

# cake cannot better every picture and a full link, so it is run only if adq fell short of those.
expect_no_worse_than_cake() {
	local n
	[ "$(query '$adq | .used >= 0.98 and all(.usable[]; . == 1)')" = false ] || return 0
	beside cake "$1"
	expect '$adq.used >= (0.98 - $loose) * $cake.used'
	for n in "${!videos[@]}"; do
		expect "\$adq.usable[$n] >= \$cake.usable[$n] - \$loose"
	done
}

holds() {
	beside adq "$1"
	# The seconds that are measured may cut a packet of TCP's off at each end.
	expect '$adq.voice.lost == 0' '$adq.voice.p99 <= 2 * $adq.packet + 500 + $slack' \
		"\$adq.tcp >= 0.2 - 2 * \$adq.packet / ${duration%s}e6 - \$loose"
	[ "$1" != game ] || expect '$adq.game.lost == 0' '$adq.game.p99 <= 2 * $adq.packet + 500 + $slack'
	# The flood's call_rate and the call leave 48%, but 28% for as long as the flood has its host's half.
	[ "$1" != flood ] || expect '$adq.tcp >= 0.38 - $loose'
	case ${#videos[@]} in
	0) ;;
	4) expect '$adq.usable | add >= 2 - 4 * $loose' ;;
	*) expect_video "$1" ;;
	esac
	expect_no_worse_than_cake "$1"
}

# transfers SOURCE...: through a fresh qdisc.
transfers() {
	shape adq bandwidth 10mbit
	probe --warmup 1s --duration 3s --bandwidth 10mbit "$@"
	stats
	tc qdisc del dev wan root
}

marked_alone() {
	local mark
	transfers "tcp client $server"
	keep plain
	expect 'source("tcp").goodput > 1e6'
	for mark in AF41 AF42 EF; do
		transfers "tcp client $server dscp $mark name $mark"
		expect "source(\"$mark\").goodput | off(\$plain | source(\"tcp\").goodput) <= 0.05"
	done
}

marked_together() {
	local mark marked=()
	for mark in AF41 AF42 EF; do
		marked+=("tcp client $server dscp $mark name marked")
	done
	transfers "tcp client $server flows 3 name plain" "${marked[@]}"
	keep all
	expect 'source("marked").goodput | off($all | source("plain").goodput / 3) <= 0.15 + $loose' \
		'$qdisc.drops > 0' 'CLASS(1).drops + CLASS(2).drops == 0'
}

# Two full packets take 2422 us.
keystrokes() {
	transfers "tcp client $server dscp EF typing 47ms name keys" "tcp client $server flows 8 dscp EF"
	expect 'source("keys") | .sent - .received == 0' 'source("keys").delay.p99 <= 2422 + 500 + $slack' \
		'CLASS(1).packets >= source("keys").sent' 'source("tcp").rate >= 1.2e6 * (1 - $loose)'
}

for scene in "${scenes[@]}"; do
	describe "$scene"
	check "$scene: $title" holds "$scene"
done
((debug)) || check 'marked TCP gets what unmarked TCP gets, alone' marked_alone
check 'marked TCP gets what unmarked TCP gets, side by side' marked_together
check 'keystrokes in marked TCP stay quick beside marked uploads' keystrokes
finish
