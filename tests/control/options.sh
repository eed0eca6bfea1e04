#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Options and statistics, from tc's words to the kernel and back. tdc.sh has a
# case for each option and each refusal.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"

# Every option of each qdisc, none at its default.
common='bandwidth 12345kbit unshaped overhead -4 mpu 64 ptm realtime EF,5 excess none fwmark 0xf0
	memlimit 3mb rate 1.5mbit burst 4000'
meter='peakrate 2mbit meter tsw remark AF12'
declare -A unusual=(
	[adq]="$common $meter delay 24.05ms share 12.5% scheduler scf unordered besteffort fifo"
	[ticket]="$common $meter delay 24.05ms limit 77 variant naive"
	[drrpp]="$common quantum 300 lc_quantum 5000 flows 13 variant drr+"
	[rio]="$common $meter valve"
)

change() {
	tc qdisc change dev wan root handle 1: "$@"
}

show() {
	tc qdisc show dev wan
}

# typed_back QDISC WORDS
typed_back() {
	local words before
	read -rd '' -a words <<<"$2" || true
	shape "$1" "${words[@]}"
	before=$(show)
	read -ra words <<<"bandwidth ${before#* bandwidth }"
	change "$1" "${words[@]}"
	[ "$(show)" = "$before" ] || fail "changed from '$before' to '$(show)'"
	tc qdisc del dev wan root
	tc qdisc add dev wan root handle 1: "$1" "${words[@]}"
	[ "$(show)" = "$before" ] || fail "'$before' made '$(show)'"
}

json_units() {
	# shellcheck disable=SC2086
	shape adq ${unusual[adq]}
	stats
	saved[wanted]='{"bandwidth": 1543125, "shaped": false, "overhead": -4, "mpu": 64,
		"framing": "ptm", "realtime": ["5", "EF"], "excess": [], "fwmark": 240, "memlimit": 3145728,
		"delay": 24050, "rate": 187500, "burst": 4000, "share": 12.5, "scheduler": "scf",
		"ordered": false, "besteffort": "fifo", "peakrate": 250000, "meter": "tsw", "remark": "AF12",
		"detect": false, "isolate": "home", "nat": true, "ingress": false}'
	expect '$qdisc.options | del(.least_delay) == $wanted'
}

keeps_what_is_not_named() {
	# shellcheck disable=SC2086
	shape "$1" ${unusual[$1]}
	stats
	saved[before]=${saved[qdisc]}
	change "$1"
	change "$1" bandwidth 400gbit
	stats
	expect '$qdisc.options.bandwidth == 5e10' \
		'$qdisc.options | del(.bandwidth, .least_delay) == ($before.options | del(.bandwidth, .least_delay))'
}

derived_options_follow() {
	shape "$1" bandwidth 8mbit rate 10% "${@:2}"
	change "$1" bandwidth 800mbit
	stats
	expect '$qdisc.options.rate == 1e7' '$qdisc.options.memlimit == 4e7'
	change "$1" rate 8mbit memlimit 1mb overhead 18 atm fwmark 3
	change "$1" bandwidth 1600mbit
	stats
	expect '$qdisc.options | [.rate, .memlimit, .raw] == [1e6, 1048576, null]'
	change "$1" rate auto memlimit auto raw fwmark off
	stats
	expect '$qdisc.options | [.memlimit, .raw, .framing, .fwmark] == [8e7, true, "noatm", null]' \
		"\$qdisc.options.rate // 5e7 == 2e8 * $(default_rate "$1")"
}

refusal_changes_nothing() {
	local before
	shape "$1" bandwidth 10mbit
	before=$(show)
	refused 'is realtime too' change "$1" bandwidth 5mbit realtime EF excess EF
	refused 'mpu must be from' change "$1" bandwidth 5mbit mpu 999
	[ "$(show)" = "$before" ] || fail "changed from '$before' to '$(show)'"
	# Nor may a refused option linger, and come into force with the next change.
	change "$1" mpu 0
	[ "$(show)" = "$before" ] || fail "changed from '$before' to '$(show)'"
}

replace_changes_or_swaps() {
	shape adq bandwidth 10mbit share 30%
	tc qdisc replace dev wan root handle 1: adq delay 20ms
	stats
	expect '$qdisc.options | [.share, .delay] == [30, 20000]'
	tc qdisc replace dev wan root handle 2: ticket
	stats wan 2:
	expect '$qdisc.kind == "ticket"'
}

# jq keeps the last of two equal keys, but its stream shows both.
has_no_key_twice() {
	local twice
	twice=$("$@" | jq -c --stream 'select(length == 2)[0]' | sort | uniq -d)
	[ -z "$twice" ] || fail "'$*' repeats $twice"
}

statistics_agree() {
	local table
	shape "$1" bandwidth 10mbit memlimit 200kb
	stats
	expect '[$qdisc.classes[] | .packets, .median_delay, .histogram] | unique == [null, 0, []]'
	probe --duration 300ms "$voice dscp EF" 'constant rate 1mbit dscp AF42' "$flood"
	stats
	save classes tc -s -j -pretty class show dev wan
	expect '[$qdisc.classes[].packets] | add == .total.received' '$qdisc.classes[].packets > 0' \
		'[$qdisc.classes[].drops] | add == $qdisc.drops' '$qdisc.drops > 0' \
		'$qdisc.classes[] | .packets - ([.histogram[].packets] | add) == 0' \
		'$qdisc.classes[] | [.median_delay, .p99_delay, .max_delay] | . == sort == true' \
		'$qdisc.classes[] | .max_delay - .histogram[-1].from >= 0' \
		'$qdisc.classes[] | .max_delay - .histogram[-1].to <= 0' \
		'$classes | map(.stats.xstats | {(.name): del(.name, .flows, .flow_count)}) | add == $qdisc.classes'
	has_no_key_twice tc -s -d -j qdisc show dev wan
	has_no_key_twice tc -s -d -j class show dev wan

	table=$(tc -s qdisc show dev wan)
	echo "$table"
	grep -qE "^ +packets +$(query '[$qdisc.classes[].packets] | join(" +")')$" <<<"$table"
	grep -qE '^ +drop_[a-z]+ ' <<<"$table"
	[ "$(tc -s class show dev wan | grep -c p99_delay)" = 3 ]
}

for kind in "${qdiscs[@]}"; do
	check "$kind: defaults can be typed back in" typed_back "$kind" ''
	check "$kind: every option can be typed back in" typed_back "$kind" "${unusual[$kind]}"
	policed=()
	[ "$kind" != drrpp ] || policed=(variant drr+)
	check "$kind: derived options follow, and auto returns to them" \
		derived_options_follow "$kind" "${policed[@]}"
done
check 'JSON has options in bytes per second and microseconds' json_units
check_each 'a change keeps what it does not name' keeps_what_is_not_named
check_any 'a refused change leaves everything as it was' refusal_changes_nothing
check 'replace changes in place, or swaps the qdisc' replace_changes_or_swaps
check_each 'JSON, classes and text tell the same statistics' statistics_agree
finish
