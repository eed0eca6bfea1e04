# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# Asking bench/tracer, which runs in QEMU, what a qdisc's calls take. Source bench/lib.sh first.

# The tracer's answer, by the names in bench/tracer/src/tally.rs.
declare -A traced
tracer=${INTIME_PLUGIN#*,directory=}

# trace QDISC SKIP COUNT: asks about the calls of a qdisc, for COUNT packets after the next SKIP. A
# packet begins with the function `each`.
trace() {
	local enqueue=$1_enqueue dequeue=$1_dequeue
	case ${1%-contract} in
	adq | ticket | drrpp | rio)
		enqueue="*7enqueue7enqueue*sch_${1%-contract}*"
		dequeue="*7dequeue7dequeue*sch_${1%-contract}* *7dequeue4peek*sch_${1%-contract}*"
		;;
	esac
	[ -n "${traced[*]}" ] || cat /proc/kallsyms >"$tracer/symbols"
	rm -f "$tracer/answer"
	echo "packet ${each:-netdev_core_pick_tx}
		enqueue $enqueue
		dequeue $dequeue
		caller dev_qdisc_enqueue __dev_queue_xmit __qdisc_run dequeue_skb tbf_*queue qdisc_peek_dequeued
		caller sch_direct_xmit net_tx_action
		lock _raw_spin_lock
		unlock _raw_spin_unlock
		interrupt irq_enter_rcu
		resume irq_exit_rcu
		packets $2 $3" >"$tracer/request"
	# The tracer looks when the guest has nothing to do.
	pause 0.1
	[ ! -e "$tracer/request" ] || { echo "the tracer does not answer on $(uname -m)" >&2 && return 1; }
}

# answer NAME: waits for the tracer, fills `traced`, and keeps the profile under this name.
answer() {
	local name value tries=0
	until [ -s "$tracer/answer" ]; do
		((++tries < 100)) || { echo "too few packets passed for $1" >&2 && return 1; }
		pause 0.02
	done
	while read -r name value; do
		traced[$name]=$value
	done <"$tracer/answer"
	cp "$tracer/profile" "$tracer/$1.profile"
}
