#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# adq keeps its own and its parents' accounts right, whatever is grafted as its best effort.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/tree.sh
. "$tests/common/tree.sh"
on_router "$@"

load=("$voice dscp EF" 'poisson rate 2mbit size 200-1514 dscp AF42' 'poisson rate 8mbit size 64-1514 flows 8')

# graft QDISC [COMMANDS]: puts it under adq as 30:, where the commands finish setting it up.
graft() {
	batch <<<"qdisc replace @ parent 10:3 handle 30: $1
		${2:-}"
}

above() {
	tree drr 4mbit adq bandwidth 4mbit unshaped
	graft "$@"
	probe --duration 200ms "${load[@]}" "$sibling"
	drained 'source("sibling"), source("voice") | .lost == 0' '$root.packets == .total.received + .duplicates' \
		'$qdisc.packets + $qdisc.drops - .duplicates >= ([.sources[:3][].sent] | add)' \
		'[$qdisc.classes[].packets] | add == $qdisc.packets'
	[[ $1 = *duplicate* ]] || expect '$root.drops == .total.lost' '$qdisc.drops == .total.lost'

	tc qdisc change dev wan handle 10: adq bandwidth 2mbit shaped
	probe --duration 200ms "${load[@]:0:2}" 'constant rate 8mbit size 500 gso 10' "$sibling"
	drained 'source("sibling"), source("voice") | .lost == 0'
}

above_ours() {
	above "$1 bandwidth 1mbit memlimit 32kb"
}

# netem hands a packet to its own child when it is dequeued, and blackhole drops it. So the last
# packet under adq vanishes while the parent is asking for it, with a sibling next in line.
emptied_by_child() {
	tree "$1" 400kbit adq bandwidth 4mbit unshaped
	graft 'netem delay 1ms' 'qdisc add @ parent 30:1 blackhole'
	probe --duration 400ms --linger 500ms 'poisson rate 40kbit size 100 name doomed' "$sibling"
	drained 'source("sibling").lost == 0' 'source("doomed").received == 0' \
		'$root.drops, $qdisc.drops, CLASS(3).drop_child == source("doomed").sent'
}

# while_backlogged QDISC COMMANDS: the commands run while it holds packets, and has been peeked at.
while_backlogged() {
	tree tbf 64bit adq bandwidth 4mbit unshaped
	graft "$1"
	probe --duration 100ms --linger 0 "${load[@]}"
	accounts
	expect '$all[] | select(.handle | . == "30").qlen > 10'
	batch <<<"$2"
	accounts
	expect '[$qdisc.classes[].qlen] | add == $qdisc.qlen - 1' '$root.qlen == $qdisc.qlen'
	tc qdisc change dev wan root tbf rate 100mbit burst 16000 limit 9mb
	# tbf notices its new rate when the next packet comes.
	probe --duration 1ms "$voice dscp EF"
	probe --duration 20ms "$voice" "$sibling"
	drained '.total.lost == 0'
}

# The child must be reset with adq, or its packets would be taken off the accounts twice.
reset_while_backlogged() {
	tree qfq 4mbit adq bandwidth 4mbit unshaped
	graft 'netem delay 1000s'
	probe --duration 100ms --linger 0 "${load[@]}"
	accounts
	expect '$all[] | select(.handle | . == "30").qlen > 10'
	bounce_wan
	drained
	tc qdisc replace dev wan parent 10:3 handle 31: pfifo
	probe --duration 20ms "$voice" "$sibling"
	drained '.total.lost == 0'
}

# Packets that waited in adq's own queues leave before the new child's.
grafted_late() {
	shape adq bandwidth 1mbit besteffort fifo
	spawn sh -c 'sleep 0.05; tc qdisc add dev wan parent 1:3 pfifo'
	probe --duration 400ms 'constant rate 1200kbit size 200'
	drained '.total.lost + .total.reordered == 0' '$all | length == 2'
}

misplaced() {
	local before said
	shape "$1"
	tc qdisc add dev wan clsact
	defer tc qdisc del dev wan clsact
	before=$(tc qdisc show dev wan)
	refused 'Specified class not found' tc qdisc add dev wan parent 1:4 pfifo
	refused 'Specified class not found' tc qdisc add dev wan parent 1: "$1"
	# The kernel refuses this itself, in words that depend on its version.
	said=$(tc qdisc add dev wan parent ffff:0 "$1" 2>&1) && fail 'accepted under ingress'
	[[ $said = *@(Cannot add children to ingress|Specified class not found)* ]] || fail "$said"
	if [ "$1" = adq ]; then
		refused 'only class :3' tc qdisc add dev wan parent 1:1 pfifo
	else
		refused 'takes no child' tc qdisc add dev wan parent 1:3 pfifo
	fi
	refused 'are fixed' tc class del dev wan classid 1:3
	refused 'attach filters to the qdisc' tc filter add dev wan parent 1:1 matchall classid 1:2
	[ "$(tc qdisc show dev wan)" = "$before" ]
}

# pfifo gives no reason of its own for a drop, and splitting overwrites the one that was there.
segment_reasons() {
	shape adq bandwidth 4mbit
	tc qdisc add dev wan parent 1:3 pfifo limit 5
	mount_tracing
	[ -d "$tracing/events/qdisc/qdisc_drop" ] || unsupported 'its qdiscs have no drop reasons of their own'
	defer sh -c "echo >$tracing/set_event"
	: >"$tracing/trace"
	echo qdisc:qdisc_drop >"$tracing/set_event"
	probe --duration 50ms 'constant rate 8mbit size 500 gso 20'
	stats
	save traced grep -c 'reason=GENERIC' "$tracing/trace"
	expect '$traced == $qdisc.drops' '$qdisc.drops > 10'
}

one_class() {
	printf '%s\n' "class add @ parent 30: classid 30:1 $*" 'filter add @ parent 30: matchall classid 30:1' \
		'qdisc add @ parent 30:1 pfifo limit 20'
}

red='limit 30000 min 5000 max 15000 avpkt 1000 burst 10 bandwidth 4mbit'
# These drop on arrival, drop another packet, hold packets back, and enter the root again.
for child in 'pfifo limit 20' 'fq_codel limit 20' 'cake bandwidth 1mbit memlimit 32kb' 'netem duplicate 100% limit 20'; do
	check "above $child" above "$child"
done
for child in 'pfifo_head_drop limit 1' 'codel target 1us interval 1us' 'fq limit 20' 'sfq limit 20' \
	'cake memlimit 32kb' "red $red" 'tbf rate 1mbit burst 1600 limit 20000' 'netem delay 5ms limit 20' blackhole; do
	ordinary check "above $child" above "$child"
done
check_any 'grafted as a child' above_ours
ordinary check 'above gred' above 'gred setup vqs 1 default 0 limit 30000' "qdisc change @ handle 30: gred vq 0 $red"
check 'above netem and blackhole, which empty in a dequeue' above 'netem delay 1ms' 'qdisc add @ parent 30:1 blackhole'
for parent in qfq hfsc hfsc-rt htb ets; do
	for_parent $parent check "its child empties while $parent asks for a packet" emptied_by_child $parent
done
for parent in "${parents[@]}"; do
	# parents.sh has the same reports reach every parent.
	scope=(extra)
	[[ $parent != @(qfq|hfsc-rt) ]] || scope=()
	"${scope[@]}" check "its child evicts super-packets in batches, under hfsc and $parent" \
		in_batches "$parent" adq 'fq_codel limit 20'
done
for child in 'fq_codel limit 1' 'pfifo_head_drop limit 1' 'sfq limit 20' 'cake memlimit 32kb' \
	'netem duplicate 100% limit 20' 'drrpp memlimit 32kb'; do
	ordinary check "super-packets above $child, under hfsc and prio" in_batches prio adq "$child"
done
if ((debug)); then
	note 'debug guest: it has no tracer to tell the reason of a drop'
else
	check 'a segment that the child drops has its reason' segment_reasons
fi
ordinary check 'above prio' above prio "$(printf 'qdisc add @ parent 30:%d pfifo limit 20\n' 1 2 3)"
ordinary check 'above drr' above drr "$(one_class drr)"
check 'above qfq' above qfq "$(one_class qfq)"
ordinary check 'above htb' above htb "$(one_class htb rate 1mbit)"
ordinary check 'above hfsc' above hfsc "$(one_class hfsc sc m2 1mbit ul m2 1mbit)"
check 'fq_codel is deleted while backlogged' while_backlogged fq_codel 'qdisc del @ parent 10:3'
for child in cake ticket; do
	ordinary check "$child is deleted while backlogged" while_backlogged $child 'qdisc del @ parent 10:3'
done
check 'a child is replaced while backlogged' while_backlogged pfifo 'qdisc replace @ parent 10:3 handle 31: sfq'
for child in fq_codel fq codel; do
	ordinary check "the limit of $child is lowered while backlogged" while_backlogged $child \
		"qdisc change @ handle 30: $child limit 2"
done
check 'the link goes down and up while a child is backlogged' reset_while_backlogged
check 'a child is grafted while adq has a backlog' grafted_late
check_each 'a qdisc, filter or class in the wrong place is refused' misplaced
finish
