#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# tc qdisc change under load, as scripts that track a varying line rate use it.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

declare -A named=(
	[adq]='delay 20ms rate 2mbit burst 4000 share 35% unordered'
	[ticket]='delay 20ms rate 2mbit burst 4000 limit 300'
	[drrpp]='quantum 3000 lc_quantum 2000 flows 64'
)

set_up() {
	# shellcheck disable=SC2086
	shape "$1" bandwidth 10mbit overhead 14 realtime EF,CS3 fwmark 0xf memlimit 8m ${named[$1]}
	stats
	save before query '$qdisc.options'
}

# track KIND: twenty changes a second for 1.5 s, between 7 and 13 Mbit/s, ending at 10.
track() {
	local step began=${EPOCHREALTIME/./}
	for ((step = 29; step >= 0; step--)); do
		echo "qdisc change dev wan root $1 bandwidth $((7 + (step * 5 + 3) % 7))mbit"
		read -rt 0.05 <> <(:) || true
	done | tc -batch -
	((${EPOCHREALTIME/./} - began < 1700000 + 500 * slack)) || fail 'the changes came too slowly'
}

# while_tracking KIND SOURCE...
while_tracking() {
	local tracker
	set_up "$1"
	track "$1" &
	tracker=$!
	probe --duration 1500ms --bandwidth 7mbit --delay $((20000 + slack))us "$voice dscp EF" "${@:2}"
	wait $tracker
	stats
	expect 'source("voice") | .lost + .late == 0' '.total.reordered + .duplicates == 0' \
		'$qdisc.options == $before' '[$qdisc.classes[].packets] | add == .total.received'
}

# The load keeps a queue standing. It takes ECN marks, so nothing has cause to drop it.
lossless() {
	while_tracking "$1" 'constant rate 9900kbit flows 4 ecn ect0' 'constant rate 100mbit ecn ect0 stop 5ms'
	expect '.total.lost == 0' '.besteffort.delay.p50 > 2000' '$qdisc.drops == 0'
}

overloaded() {
	while_tracking "$1" "$flood" 'poisson rate 4mbit dscp AF42'
	expect '$qdisc.drops == .total.lost' '.total.rate | off(1250000) <= 0.03 + $loose'
}

takes_effect() {
	shape "$1" bandwidth 5mbit
	tc qdisc change dev wan root "$1" bandwidth 10mbit
	protects 10000 10 "$voice dscp EF" "$flood"
	stats
	[ "$1" = drrpp ] || expect "\$qdisc.options.rate == 1250000 * $(default_rate "$1")"
}

refusal() {
	needs_reasons
	set_up "$1"
	spawn sh -c "sleep 0.2; tc qdisc change dev wan root $1 bandwidth 1mbit excess EF 2>$tmp/refusal"
	protects 10000 20 "$voice dscp EF" "$flood"
	grep 'is realtime too' "$tmp/refusal"
	[ "$1" = drrpp ] || refused 'is above bandwidth' tc qdisc change dev wan root "$1" rate 11mbit mpu 64
	stats
	expect '$qdisc.options == $before' 'CLASS(1).packets == .realtime.sent'
}

# quietly COMMAND...: it succeeds without a warning.
quietly() {
	local said
	said=$("$@" 2>&1)
	[ -z "$said" ] || fail "'$*' said '$said'"
}

# The line slows down until the contract no longer fits, and recovers.
swing() {
	local change=(tc qdisc change dev wan root "$1") contract=(rate 4mbit delay 10ms)
	case $1 in
	drrpp) contract=(rate 4mbit variant drr+) ;;
	rio) contract=(rate 4mbit) ;;
	esac
	refused 'is above bandwidth' tc qdisc add dev wan root "$1" bandwidth 1mbit "${contract[@]}"
	shape "$1" bandwidth 10mbit "${contract[@]}"
	stats
	save before query '$qdisc'
	quietly "${change[@]}" bandwidth 5mbit
	[[ $("${change[@]}" bandwidth 100kbit 2>&1) = 'Warning: '*' rate 100Kbit'* ]]
	# A script may repeat its whole line, and other options can still be changed.
	"${change[@]}" bandwidth 100kbit "${contract[@]}"
	"${change[@]}" mpu 0
	refused 'is above bandwidth' "${change[@]}" rate 4mbit
	refused 'is above bandwidth' "${change[@]}" bandwidth 100kbit rate 3mbit
	stats
	expect '$qdisc.options | [.bandwidth, .rate, .delay] == [12500, 12500, $qdisc.options.least_delay]'
	quietly "${change[@]}" bandwidth 10mbit
	stats
	expect '$qdisc.options == $before.options'
	[[ $1 != @(adq|ticket) ]] || refused 'too short for this burst' "${change[@]}" burst 100kb
}

# names OPTION VERB WORD...: tc succeeds, and warns that the option picks the paper's scheduler.
names() {
	local said
	said=$(tc qdisc "$2" dev wan root adq "${@:3}" 2>&1)
	[[ $said = "Warning: $1 "*"the paper's"*'video_delay '*'off.' ]] || fail "'${*:2}' said '$said'"
}

picks_the_paper() {
	local change=(tc qdisc change dev wan root adq)
	needs_reasons
	shape adq bandwidth 20mbit
	names delay change delay 10ms
	names delay change delay 20ms
	quietly "${change[@]}" bandwidth 10mbit
	quietly "${change[@]}" video_delay 100ms
	quietly "${change[@]}" delay 10ms
	names delay change video_delay auto
	quietly "${change[@]}" video_delay off
	tc qdisc del dev wan root
	names 'meter tsw' add meter tsw
	names 'scheduler scf' replace scheduler scf
}

check 'tc says when an option picks the scheduler of the paper' picks_the_paper
check_each 'twenty changes a second lose nothing' lossless
ordinary check_with adq 'nor do they hurt a call in overload' overloaded
ordinary check_each 'a new bandwidth takes effect, and derived options follow' takes_effect
ordinary check_with adq 'a refused change leaves everything as it was' refusal
[ -n "${INTIME_QDISCS:-}" ] || qdiscs+=(rio)
check_each 'options that a new bandwidth does not fit give way until it does' swing
finish
