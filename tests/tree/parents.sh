#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Each qdisc keeps its parents' accounts right. With children.sh, this covers the kinds
# of fault in the kernel's tc-tests/infra/qdiscs.json: see docs/internals/testing.md.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/tree.sh
. "$tests/common/tree.sh"
on_router "$@"

load=('poisson rate 1mbit size 200-1514 dscp EF' 'poisson rate 2mbit size 200-1514 dscp AF42'
	'poisson rate 6mbit size 64-1514 flows 8')
# Some dozen packets.
small='memlimit 32kb'

overloaded() {
	local kind=$1 parent=$2 copies=1 beside=() claims=()
	[ "$parent" != netem ] || copies=2
	if has_sibling "$parent"; then
		beside=("$sibling") claims=('source("sibling").lost == 0')
	fi
	tree "$parent" 4mbit "$kind" bandwidth 4mbit unshaped "$small"
	probe --duration 200ms "${load[@]}" "${beside[@]}"
	drained "${claims[@]}" '$qdisc.drops > 0' '$root.packets == .total.received + .duplicates' \
		"\$qdisc.packets + \$qdisc.drops == $copies * ([.sources[:3][].sent] | add)" \
		'$root.drops == $qdisc.drops'

	# Now it holds packets back, and splits super-packets, of which none, some or all fit.
	saved[before]=${saved[qdisc]}
	tc qdisc change dev wan handle 10: "$kind" bandwidth 2mbit shaped
	probe --duration 200ms "${load[@]:0:2}" 'constant rate 4mbit size 500 gso 3' \
		'constant rate 2mbit size 500 gso 40' "${beside[@]}"
	drained "${claims[@]}" "\$qdisc | .packets + .drops - \$before.packets - \$before.drops == $copies * ([.sources[:4][].sent] | add)"
}

# The link is far slower than the qdisc was told, so that between two turns all that it
# holds expires, and the parent's dequeue or peek finds nothing. The first three packets
# make that happen in the class that the parent is serving, with a sibling next in line.
bursts=('constant rate 12mbit stop 2500us dscp AF42' 'onoff rate 4mbit on 3ms off 15ms dscp AF42 start 70ms')
next_in_line="$sibling rate 200kbit start 3ms"

expiring() {
	local kind=$1 parent=$2 beside=() claims=()
	if has_sibling "$parent"; then
		beside=("$next_in_line") claims=('source("sibling").lost == 0')
	fi
	tree "$parent" 400kbit "$kind" bandwidth 10mbit delay 3ms unshaped
	probe --duration 400ms "${bursts[@]}" "${beside[@]}"
	drained "${claims[@]}" 'CLASS(2).drop_expired > 0' '$root.packets == .total.received + .duplicates'
}

# The same, with a qdisc in between that passes the peek on.
expiring_deeper() {
	tree qfq 400kbit prio
	tc qdisc add dev wan parent 10:2 handle 11: "$1" bandwidth 10mbit delay 3ms unshaped
	tc filter add dev wan parent 10: matchall classid 10:2
	probe --duration 400ms "${bursts[@]}" "$next_in_line"
	drained 'source("sibling").lost == 0' '$root.drops > 0' '$root.drops == .total.lost'
}

# Leaves a backlog of all classes, of which the parent has peeked at one packet.
stall() {
	probe --duration 100ms --linger 0 "${load[@]}"
	accounts
	expect '$root.qlen > 10'
}

# flows_again: the link has its rate back, and nothing is stuck.
flows_again() {
	tc qdisc change dev wan root tbf rate 100mbit burst 16000 limit 9mb
	probe --duration 20ms "$voice" "$@"
	drained '.total.lost == 0'
}

lowered_while_peeked() {
	local lower=(memlimit 16kb)
	[ "$1" != ticket ] || lower+=(limit 1)
	[ "$1" != drrpp ] || lower+=(flows 1)
	tree tbf 64bit "$1" bandwidth 4mbit unshaped
	stall
	tc qdisc change dev wan handle 10: "$1" "${lower[@]}"
	stall
	expect '$root.qlen == $qdisc.qlen' '[$qdisc.classes[].qlen] | add == $qdisc.qlen - 1'
	tc qdisc replace dev wan parent 2:1 handle 11: pfifo
	drained
	flows_again
}

# removed_while_backlogged KIND PARENT COMMANDS: the commands take the leaf's class away, and put one back.
removed_while_backlogged() {
	tree "$2" 64bit "$1" bandwidth 4mbit unshaped
	stall
	batch <<<"filter del @ parent 2: prio 2
		$3
		filter add @ parent 2: prio 2 matchall classid 2:1"
	if [[ $2 = @(htb|hfsc*) ]]; then
		drained
	else
		flows_again "$sibling"
	fi
}

# A reset must leave nothing behind that is later taken off the accounts again.
reset_while_backlogged() {
	tree qfq 64bit "$1" bandwidth 4mbit unshaped
	stall
	bounce_wan
	drained
	tc qdisc replace dev wan parent 2:1 handle 11: pfifo
	drained
	flows_again "$sibling"
}

# The kernel once took ffff: for the ingress qdisc, and stopped reporting there.
odd_handle() {
	defer tc qdisc del dev wan root
	batch <<-END
		qdisc add @ root handle 1: tbf rate 4mbit burst 1600 limit 1
		qdisc add @ parent 1:1 handle ffff: adq realtime none excess none
		qdisc add @ parent ffff:3 handle 10: $1 bandwidth 4mbit unshaped $small
	END
	probe --duration 200ms "${load[@]}"
	drained '$root.drops == .total.lost' '.total.lost > 0'
}

# Every packet is lost on arrival, so the parent must never take the class into service.
all_refused() {
	tree "$2" 4mbit "$1" bandwidth 4mbit unshaped memlimit 16kb
	tc filter add dev wan parent 10: protocol ip u32 match ip dport 1 0xffff action drop
	tc qdisc change dev wan root tbf rate 4mbit burst 30000 limit 1
	set_mtu 20000
	probe --duration 50ms 'constant rate 1mbit dport 1' 'constant rate 10mbit size 20000' "$sibling"
	drained '.total.received == source("sibling").sent' '$qdisc.drops == .total.lost'
}

# A stolen packet is neither queued nor dropped, at any level.
all_stolen() {
	ip link add elsewhere up type dummy
	defer ip link del elsewhere
	tree "$2" 4mbit "$1" bandwidth 4mbit unshaped
	tc filter add dev wan parent 10: protocol ip u32 match u32 0 0 action mirred egress redirect dev elsewhere
	probe --duration 50ms 'constant rate 1mbit' "$sibling"
	drained '.total.received == source("sibling").sent' '.total.lost > 0' '$all[].drops == 0'
}

# In some kernels multiq passes a peek on, and then calls `dequeue` as if it had not.
peeked_then_dequeued() {
	ip link add two numtxqueues 2 up arp off type dummy
	defer ip link del two
	ip route add 203.0.113.77 dev two
	tc -batch - <<-END
		qdisc add dev two root handle 1: tbf rate 1mbit burst 1600 limit 1
		qdisc add dev two parent 1:1 handle 2: multiq
		qdisc add dev two parent 2:1 handle 10: $1 bandwidth 4mbit unshaped
		qdisc add dev two parent 2:2 handle 11: $1 bandwidth 4mbit unshaped
	END
	ping -q -c 5 -i 0.01 -W 0.1 203.0.113.77 || true
	save root tc -s -j qdisc show dev two root
	expect '$root[0].packets >= 5' '$root[0].qlen == 0'
}

# stab KIND OVERHEAD RATE SOURCE: a size table makes each packet 1 MiB, or one byte.
stab() {
	defer tc qdisc del dev wan root
	batch <<-END
		qdisc add @ root handle 1: stab overhead $2 prio bands 2 priomap 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
		qdisc add @ parent 1:1 handle 10: $1 bandwidth $3 memlimit 64mb
	END
	probe --duration 100ms --linger 2s "$4 ecn ect0" "${load[@]}" 'constant rate 1mbit size 500 gso 8'
	drained '$qdisc.packets == .total.received' '$qdisc.drops == .total.lost' '.total.received > 10'
}

evicting() {
	in_batches "$2" "$1"
}

# Only these two let packets expire.
check_expiry() {
	local qdiscs=(adq ticket)
	check_any "$@"
}

# The qdiscs share the code that reports to a parent, so each parent meets one of them in each way.
for parent in "${parents[@]}"; do
	for_parent "$parent" check_any "overloaded under $parent" overloaded "$parent"
done
for parent in "${parents[@]}"; do
	for_parent "$parent" check_any "super-packets evict in batches, under hfsc and $parent" evicting "$parent"
done
for parent in "${parents[@]}"; do
	for_parent "$parent" check_expiry "the last packets expire under $parent" expiring "$parent"
done
ordinary check 'adq: the last packets expire two levels under qfq' expiring_deeper adq
check_each 'limits are lowered while a packet is peeked at' lowered_while_peeked
for parent in drr qfq htb hfsc-rt; do
	case $parent in
	htb) again='parent 2:9 classid 2:1 htb rate 1mbit' ;;
	hfsc-rt) again='parent 2:9 classid 2:1 hfsc sc m2 1mbit' ;;
	*) again="parent 2: classid 2:1 $parent" ;;
	esac
	for_parent $parent check_any "its class of $parent is deleted while backlogged" removed_while_backlogged $parent \
		"class del @ classid 2:1"$'\n'"class add @ $again"
done
check_any 'its band of ets turns strict, and it is replaced, while backlogged' removed_while_backlogged ets \
	$'qdisc change @ handle 2: ets bands 2 strict 2\nqdisc change @ handle 2: ets bands 2 strict 0
	qdisc replace @ parent 2:1 handle 11: pfifo'
check_each 'the link goes down and up while it is backlogged' reset_while_backlogged
check_any 'under a parent whose handle is ffff:' odd_handle
check_any 'every packet is refused, under qfq' all_refused qfq
ordinary check_any 'every packet is refused, under drr' all_refused drr
check_any 'every packet is stolen, under qfq' all_stolen qfq
if ((debug)); then
	note 'debug guest: it has no multiq'
else
	check_any 'a packet that multiq has peeked at is sent' peeked_then_dequeued
fi
# Over 4096 packets of 1 MiB wait, so that the kernel's count of bytes wraps.
check_each 'a stab of 1 MiB a packet' stab 1048576 40gbit "constant rate $(scaled 26mbit 2mbit) size 64"
check_each 'a stab of one byte a packet' stab -2000 8kbit 'constant rate 1mbit size 64'
finish
