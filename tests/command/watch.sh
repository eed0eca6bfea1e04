#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `intime top`, piped and in a terminal, and `intime metrics`.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# says PATTERN...: each must match a line of standard input.
says() {
	local pattern text
	text=$(cat)
	echo "$text"
	for pattern; do
		grep -qE -- "$pattern" <<<"$text" || return
	done
}

# Sends in the background, and returns once packets flow.
sending() {
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 20s "$@" >/dev/null
	eventually has_sent
}

has_sent() {
	[[ $(tc -s qdisc show dev wan) != *'Sent 0 bytes'* ]]
}

top_measures() {
	shape adq bandwidth 2mbit delay 20ms rate 400kbit
	intime top --interval 10ms | says "hint +delay picks the paper's scheduler"
	tc qdisc change dev wan root adq video_delay off
	sending 'constant rate 200kbit size 125 dscp EF' 'constant rate 3mbit'
	intime top | says '^wan  adq 1:  bandwidth 2Mbit  delay 20ms( |$)' \
		'^  conformant +(19[6-9]|20[0-4])Kbit +0 .* [0-9]+% +[0-9.]+ms +0$' \
		'^  besteffort +1\.(7[7-9]|8[0-3])Mbit' '\[#{10}\.{10}\] (49|50|51)% of 400Kbit'
	if intime top --once --interval 100ms wan | grep -E $'hint|\e'; then
		fail 'a hint or an escape sequence'
	fi
}

# top_hints SOURCE PATTERN
top_hints() {
	shape adq bandwidth 10mbit rate 1mbit
	probe --duration 300ms "$1"
	intime top --interval 10ms | says "hint +$2"
}

terminal() {
	tmux -S "$tmp/tmux" "$@"
}

screen_says() {
	terminal capture-pane -p | says "$@"
}

top_in_a_terminal() {
	shape adq bandwidth 10mbit
	defer terminal kill-server
	terminal -f /dev/null new-session -d -x 80 -y 8 \
		'modes=$(stty -g); intime top -i 200ms; echo "status $?"
		[ "$modes" = "$(stty -g)" ] && echo restored; read -r _'
	eventually screen_says '^wan  adq 1:' '^q quits$'
	shape dev lan rio bandwidth 3mbit
	eventually screen_says '^lan  rio 1:' '^  green ' 'scroll to 5 more lines'
	terminal send-keys Down Down Down j j
	eventually screen_says '^wan  adq 1:' '^  contract '
	terminal send-keys "$1"
	eventually screen_says '^status 0$' '^restored$'
}

metrics_pass_promtool() {
	local odd=$'a"b\\c\xff' kind
	intime metrics | says '^intime_qdiscs 0$' | promtool check metrics
	ip link add "$odd" numtxqueues 4 type dummy
	defer ip link del "$odd"
	tc qdisc add dev "$odd" root handle 1: mq
	for kind in 1:adq 2:ticket 3:drrpp 4:rio; do
		tc qdisc add dev "$odd" parent "1:${kind%:*}" "${kind#*:}"
	done
	shape adq bandwidth 10mbit
	probe --duration 300ms 'constant rate 20mbit dscp AF42'
	stats
	intime metrics --output "$tmp/intime.prom"
	promtool check metrics <"$tmp/intime.prom"
	says >/dev/null <"$tmp/intime.prom" '^intime_qdiscs 5$' \
		'interface="a\\"b\\\\c\\\\xff",qdisc="rio",handle="[0-9a-f]+:",parent="1:4",class="red"' \
		"^intime_delay_seconds_count.interface=\"wan\".*\"excess\". $(query .total.received)$" \
		"^intime_dropped.*\"wan\".*\"excess\",cause=\"expired\". $(query 'class($qdisc; 2).drop_expired')$"
	expect '.total.lost > 0'
}

mistakes_get_words() {
	refused 'there is no interface "nowhere"' intime top nowhere
	refused 'expected a time from 10ms' intime top --interval 0
	refused '/nowhere/x.prom: No such file' intime metrics --output /nowhere/x.prom
	refused '/nowhere.toml: No such file' intime apply /nowhere.toml
	refused 'unknown command "tpo"' intime tpo
	setpriv --reuid 1000 intime top --interval 10ms | says '^No intime qdisc is running'
}

check 'top measures rates and the use of the contract' top_measures
check 'top hints that nothing is real-time' top_hints 'constant rate 8mbit' 'Nothing is classified'
check 'top hints that the contract is too small' top_hints 'constant rate 8mbit dscp EF' \
	'Most real-time traffic \((7[5-9]|8[0-9])%\)'
check 'top draws, scrolls and quits in a terminal' top_in_a_terminal q
check 'Ctrl-C leaves the terminal as it was' top_in_a_terminal C-c
check 'metrics pass promtool, whatever an interface is called' metrics_pass_promtool
check 'mistakes get words' mistakes_get_words
finish
