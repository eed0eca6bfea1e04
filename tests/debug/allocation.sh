#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Every allocation of `init` and `change` fails in turn. The guest looks for leaks when it stops.
# Each change alters the shape of a table, since any other would allocate nothing.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
busybox mount -t debugfs debugfs /sys/kernel/debug

# starved KIND PAGES ATTRIBUTES: with these, its large arrays take at least so many pages.
starved() {
	save add intime-netlink starve wan add "$1" "$3"
	shape "$1" bandwidth 1mbit
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 60s "$flood rate 1200kbit" >/dev/null
	save change intime-netlink starve wan change "$1" "$3"
	expect '$add.single["no memory for the filter block"] > 0' \
		'$add, $change | .single["no memory for the queues", "no memory for the settings"] > 0' \
		"\$add, \$change | .pages[\"no memory for the queues\"] // 0 >= $2"
}

# The class 1:10 is made and changed, and then the qdisc is changed with it in place.
reservation() {
	local step
	shape adq bandwidth 1mbit
	tc class add dev wan parent 1: classid 1:11 adq rate 100kbit
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 60s "$flood rate 1200kbit" >/dev/null
	save add intime-netlink starve wan add class '15=25000'
	tc class add dev wan parent 1: classid 1:10 adq rate 100kbit
	save change intime-netlink starve wan change class '15=25000'
	save qdisc intime-netlink starve wan change adq '4=12500000 34=0'
	for step in add change qdisc; do
		expect "\$$step.single[\"no memory for the reservations\"] > 0"
	done
}

# Attribute 4 is bandwidth, 15 rate, 34 isolate, 42 the order of ticket, 27 the variant of drrpp, and
# 31 valve.
check 'adq' starved adq 20 '4=12500000 34=0'
check 'ticket' starved ticket 0 '4=12500000 42=1'
check 'drrpp' starved drrpp 25 '4=12500000 27=2'
check 'rio' starved rio 2 '4=12500000 31=1'
check 'a reservation' reservation
finish
