# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2016,SC2034,SC2154
# Trees of qdiscs on wan, and their accounts. Source lib.sh first.

read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"
# The source whose packets go to the sibling in a `tree`.
sibling='constant rate 500kbit size 500 dport 22 name sibling'
# What a `tree` can have for a parent.
parents=(tbf prio htb hfsc hfsc-rt drr qfq ets netem red adq)

# for_parent PARENT CHECK...: the debug guest takes only three. qfq and hfsc-rt peek, and keep lists of
# the classes that have packets, which a wrong report corrupts. netem enters the root again.
for_parent() {
	if [[ $1 = @(qfq|hfsc-rt|netem) ]]; then "${@:2}"; else ordinary "${@:2}"; fi
}

# batch: runs the tc commands on standard input, in which @ stands for "dev wan".
batch() {
	sed 's/@/dev wan/' | tc -batch -
}

# tree PARENT RATE LEAF...: a link of that rate, shared by PARENT as 2:. LEAF is a qdisc
# and its options, and becomes 10:. Port 22 goes to a sibling, 20:, if PARENT can have one.
# A PARENT that does not pace is put under tbf, which splits super-packets. With `whole` set, any
# PARENT is put under hfsc, which does not, and which never again serves a class that seemed empty.
tree() {
	local parent=$1 rate=$2 class='class add @ parent 2: classid' place='parent 1:1' under=2:1 curve=''
	local beside='qdisc add @ parent 2:2 handle 20: pfifo
		filter add @ parent 2: prio 1 protocol ip u32 match ip dport 22 0xffff flowid 2:2
		filter add @ parent 2: prio 2 matchall classid 2:1'
	[[ $parent != @(tbf|htb|hfsc*|adq) || -n ${whole:-} ]] || place=root
	local top="qdisc add @ $place handle 2:"
	defer tc qdisc del dev wan root
	{
		if [ -n "${whole:-}" ]; then
			echo 'qdisc add @ root handle 1: hfsc default 1'
			echo "class add @ parent 1: classid 1:1 hfsc ls m2 $rate ul m2 $rate"
		elif [ "$place" != root ]; then
			echo "qdisc add @ root handle 1: tbf rate $rate burst 1600 limit 1"
		fi
		case $parent in
		tbf) echo "$top tbf rate $rate burst ${whole:+3}1600 limit 1" && beside= ;;
		netem) echo "$top netem delay 1ms duplicate 100% limit 100000" && beside= ;;
		red) echo "$top red limit 1mb min 200000 max 600000 avpkt 1000 burst 330 bandwidth $rate" && beside= ;;
		adq) echo "$top adq bandwidth $rate realtime none excess none" && beside='' under=2:3 ;;
		prio) echo "$top prio" ;;
		ets) echo "$top ets bands 2" ;;
		drr) printf '%s\n' "$top drr" "$class 2:"{1,2}' drr' ;;
		# With different weights, the classes are in different aggregates.
		qfq) printf '%s\n' "$top qfq" "$class 2:1 qfq weight 1" "$class 2:2 qfq weight 2" ;;
		htb)
			printf '%s\n' "$top htb" "$class 2:9 htb rate $rate quantum 1514" \
				"class add @ parent 2:9 classid 2:"{1,2}" htb rate 8kbit ceil $rate quantum 1514"
			;;
		# With a real-time curve HFSC peeks, and without one it does not.
		hfsc*)
			[ "$parent" = hfsc ] || curve='rt m2 100kbit'
			printf '%s\n' "$top hfsc" "$class 2:9 hfsc ls m2 $rate ul m2 $rate" \
				"class add @ parent 2:9 classid 2:"{1,2}" hfsc ls m2 1mbit $curve"
			;;
		esac
		echo "qdisc add @ parent $under handle 10: ${*:3}"
		echo "$beside"
	} | batch
}

# in_batches PARENT LEAF [CHILD]: super-packets of several sizes reach the leaf whole, where it or
# its child evicts many packets for one. Nothing may be left behind, and the link must still work.
in_batches() {
	local whole=1 segments sources=('poisson rate 1mbit size 64 flows 2')
	for segments in 2 11 21 40; do
		sources+=("poisson rate 4mbit size 500 flows 2 gso $segments")
	done
	tree "$1" 4mbit "$2" bandwidth 4mbit unshaped memlimit 32kb
	[ -z "${3:-}" ] || batch <<<"qdisc add @ parent 10:3 handle 30: $3"
	probe --duration 300ms "${sources[@]}"
	drained '$qdisc.drops > 100' '$qdisc.packets == .total.received + .duplicates'
	probe --duration 20ms "$voice"
	drained '.total.lost == 0'
}

# bounce_wan: takes it down and up, which resets its qdiscs, and gives IPv4 its way out again.
# IPv6 stays off for the rest of the suite: coming up, it would send packets of its own.
bounce_wan() {
	echo 1 >/proc/sys/net/ipv6/conf/wan/disable_ipv6
	ip -batch - <<-END
		link set wan down
		link set wan up
		neighbour replace $server lladdr 02:00:00:00:00:02 dev wan
		route replace default via $server metric 9
	END
}

has_sibling() {
	[[ $1 != @(tbf|netem|red|adq) ]]
}

# accounts: saves the counters of every qdisc as `$all`, of the root as `$root`, and of
# 10: as `$qdisc`. They are read from text: tc's JSON is not valid for all of Linux's qdiscs.
accounts() {
	local text pattern='qdisc [a-z_]+ ([0-9a-f]+): (root|parent)' line handle='' list=''
	text=$(tc -s qdisc show dev wan)
	while read -r line; do
		if [[ $line =~ ^$pattern ]]; then
			handle=${BASH_REMATCH[1]}
		elif [[ $line =~ ^Sent.*\ ([0-9]+)\ pkt\ \(dropped\ ([0-9]+) ]]; then
			list+=",{\"handle\": \"$handle\", \"packets\": ${BASH_REMATCH[1]}, \"drops\": ${BASH_REMATCH[2]}"
		elif [[ $line =~ ^backlog\ ([0-9]+)[KMG]?b\ ([0-9]+)p ]]; then
			list+=", \"backlog\": ${BASH_REMATCH[1]}, \"qlen\": ${BASH_REMATCH[2]}}"
		fi
	done <<<"$text"
	saved[all]="[${list#,}]"
	saved[root]=${list#,} saved[root]="${saved[root]%%\}*}}"
	[[ $list != *'"10"'* ]] || stats wan 10:
}

# drained [CLAIM...]: no level has a backlog, and the claims hold.
drained() {
	accounts
	expect '$all[] | .backlog + .qlen == 0' "$@"
}
