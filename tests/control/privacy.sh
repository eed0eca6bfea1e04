#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Anyone may count the real-time flows. Only CAP_NET_ADMIN over the device may list them.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups)

# A call that lasts for the rest of the test.
call() {
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 60s "$voice dscp EF" >/dev/null
	sleep 0.2
}

# lists COUNT [COMMAND...]: tc, run by that command, counts one flow and lists so many.
lists() {
	save classes "${@:2}" tc -s -j class show dev wan
	save shown query '[$classes[].stats.xstats | select(.flow_count > 0)]'
	expect '[$shown[].flow_count] == [1]' "\$shown[0].flows | length == $1"
}

by_capability() {
	shape adq bandwidth 10mbit
	call
	lists 1
	lists 1 "${nobody[@]}" --inh-caps +net_admin --ambient-caps +net_admin
	lists 0 "${nobody[@]}"
	lists 0 setpriv --bounding-set -net_admin
	lists 0 unshare --map-root-user
}

# The classes of htb come first, and are more than one recvmsg() takes.
long_dump() {
	shape htb default 1
	printf 'class add dev wan parent 1: classid 1:%x htb rate 10mbit quantum 1514\n' {1..200} | tc -batch -
	tc qdisc add dev wan parent 1:1 adq bandwidth 10mbit
	call
	lists 1
	lists 0 "${nobody[@]}"
}

# The user is root only in a namespace, but that one owns the device.
own_namespace() {
	save classes "${nobody[@]}" unshare --map-root-user --net sh -ec '
		ip link set lo up
		tc qdisc add dev lo root adq bandwidth 10mbit
		ping -qc1 -Q 0xb8 127.0.0.1 >/dev/null
		tc -s -j class show dev lo'
	expect '$classes[0].stats.xstats.flows | length > 0'
}

top_says_why() {
	local shown
	shape adq bandwidth 10mbit
	call
	shown=$("${nobody[@]}" intime top --once --interval 10ms wan)
	[[ $shown = *'flows: 1 '*CAP_NET_ADMIN* && $shown != *192.0.2.2* ]] || fail "$shown"
	shown=$(intime top --once --interval 10ms wan)
	[[ $shown = *192.0.2.2* && $shown != *CAP_NET_ADMIN* ]] || fail "$shown"
}

check 'flows are listed only with CAP_NET_ADMIN over the device' by_capability
check 'and so in a later part of a dump' long_dump
check "a user namespace's root sees the flows of its own devices" own_namespace
check 'top says why it lists none' top_says_why
finish
