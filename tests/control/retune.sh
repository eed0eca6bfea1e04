#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# A change of bandwidth, or of the device, retunes the qdisc in place.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"

# allocations COMMAND...: how often the module calls kmalloc(), which kvmalloc() also tries first.
allocations() {
	: >"$tracing/trace"
	echo 1 >"$tracing/events/kmem/kmalloc/enable"
	"$@" >&2
	echo 0 >"$tracing/events/kmem/kmalloc/enable"
	awk '/<stack trace>/ { seen = 0 } /\[sch_intime\]/ && !seen++ { count++ } END { print count + 0 }' \
		"$tracing/trace"
}

follow_the_line() {
	printf "qdisc change dev wan root $1 bandwidth %smbit\n" 5 100 20 | tc -batch -
}

# A worker sees to it.
new_mtu() {
	ip link set wan mtu 1400
	sleep 0.1
}

allocates_nothing() {
	mount_tracing
	echo 1 >"$tracing/options/stacktrace"
	defer sh -c "echo 0 >$tracing/options/stacktrace"
	defer tc qdisc del dev wan root
	defer ip link set wan mtu 1500
	save add allocations tc qdisc add dev wan root handle 1: "$1" bandwidth 100mbit
	[ "$1" != adq ] || tc class add dev wan parent 1: classid 1:10 adq rate 1mbit
	save change allocations follow_the_line "$1"
	stats
	save before query '$qdisc.options'
	save device allocations new_mtu
	stats
	expect '$add > 0' '$change, $device == 0' '$qdisc.options.bandwidth == 2500000'
	[ "$1" != adq ] || expect '$qdisc.options.least_delay < $before.least_delay'
}

# A full super-packet takes 52 ms at the new rate, and a full packet 1.2.
fall() {
	local faller
	shape adq bandwidth 1gbit
	{
		sleep 0.3
		tc -s -j -batch - <<<$'qdisc show dev wan\nqdisc change dev wan root adq bandwidth 10mbit'
	} >"$tmp/before" &
	faller=$!
	probe --duration 600ms "tcp client $server flows 4" "$voice rate 428kbit dscp EF"
	wait $faller
	save before cat "$tmp/before"
	stats
	expect '$before[0] | .backlog / .qlen > 20000' '$qdisc.options.bandwidth == 1250000' \
		'source("voice").lost == 0' 'source("voice").delay.max <= 2 * 1211 + 500'
}

if ((debug)); then
	note 'debug guest: it has no tracer, and cannot fill a fast link'
else
	check_each 'a new bandwidth or MTU allocates nothing' allocates_nothing
	check 'after a fall from 1gbit to 10mbit, voice waits for no super-packet' fall
fi
finish
