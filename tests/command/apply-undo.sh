#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `intime apply` puts back what it found when a step fails.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/apply.sh
. "$tests/common/apply.sh"
on_router "$@"

# Only the kernel can find the mistake in lan's qdisc, after all of wan has been done.
unsound=('[interface.lan]' 'upload = "fq_codel flows 70000"')

rolls_back() {
	local before said
	describe "$@" "${unsound[@]}"
	before=$(state)
	said=$(intime apply "$file" 2>&1) && fail "accepted: $said"
	[[ $said = *"$file:$(($# + 3)): "*'flows 70000'*'Everything is as it was'* ]] || fail "$said"
	same_state "$before"
}

# rolls_back_to_tc COMMANDS
rolls_back_to_tc() {
	defer strip_router
	tc -batch - <<<"$1"
	rolls_back "${tree[@]}" 'download = "adq bandwidth 5mbit"'
}

rolls_back_in_place() {
	applies 'upload = "adq bandwidth 10mbit rate 10%"' 'rule.remote_port = 1'
	probe --duration 100ms "$voice"
	rolls_back 'upload = "adq bandwidth 20mbit rate 1mbit share 5%"' 'rule.mark = 1'
	tc qdisc change dev wan root handle 1: adq bandwidth 40mbit
	stats
	expect '$qdisc.packets == .total.sent' '$qdisc.options.rate == 500000'
}

rolls_back_to_a_tree() {
	applies "${tree[@]}" 'download = "adq bandwidth 5mbit"'
	rolls_back "${tree[@]/10mbit/20mbit}" 'download = "ticket bandwidth 5mbit"'
	rolls_back 'upload = "ticket"'
}

rolls_back_to_marks() {
	applies 'upload = "adq"' 'download = "adq bandwidth 5mbit"' 'nat = true' \
		'rule = [{ mark = 1 }, { local = "192.0.2.2" }]'
	rolls_back 'upload = "ticket"' 'download = "ticket bandwidth 5mbit"'
	nft list table inet intime-wan
}

red='limit 400k min 30k max 90k avpkt 1000 burst 55 bandwidth 10mbit'
queues='num_tc 2 map 0 1 queues 2@0 2@2'
# A line for each of Linux's qdiscs. After a semicolon comes another command on it.
specimens=(
	'bfifo limit 9k' blackhole 'cake bandwidth 3mbit diffserv4 ack-filter fwmark 3' 'cake_mq'
	'cbs idleslope 20000 sendslope -980000 hicredit 30 locredit -1470'
	'choke limit 400 min 30 max 90 bandwidth 10mbit ecn' 'codel target 9ms ecn ce_threshold 3ms'
	'drr; class add classid 1:1 drr quantum 900; qdisc add parent 1:1 handle 2: sfq; filter add matchall classid 1:1'
	'etf clockid CLOCK_TAI delta 300000' 'ets bands 4 strict 1 quanta 900 700 500 priomap 1 0 2'
	'fq maxrate 9mbit nopacing' 'fq_codel limit 99 flows 64 noecn' 'fq_pie flows 64 target 9ms ecn'
	"gred setup vqs 3 default 1 grio; qdisc change root handle 1: gred vq 1 prio 2 $red ecn"
	'hfsc default 2; class add parent 1: classid 1:2 hfsc sc m1 2mbit d 5ms m2 1mbit ul m2 3mbit'
	'hhf limit 99' 'htb default 1; class add classid 1:1 htb rate 50gbit quantum 9000'
	'mq; qdisc add parent 1:2 handle 2: sfq' "mqprio $queues hw 0; qdisc add parent 1:2 handle 2: sfq"
	multiq 'netem delay 9ms loss gemodel 1% rate 9mbit slot 1ms 2ms; qdisc add parent 1:1 handle 2: pie'
	noqueue 'pfifo limit 9' pfifo_fast 'pfifo_head_drop limit 9' 'pie target 9ms bytemode'
	'prio bands 4; qdisc add parent 1:4 handle 2: adq bandwidth 9mbit'
	'qfq; class add classid 1:1 qfq weight 3 maxpkt 2000; filter add basic classid 1:1'
	"red $red ecn nodrop adaptive" 'sfb limit 99' 'sfq perturb 9 headdrop redflowlimit 90000 min 9000 max 30000 ecn'
	'skbprio limit 9' "taprio $queues base-time 0 sched-entry S 3 9000000 clockid CLOCK_TAI"
	"taprio $queues base-time 4000000000000000000 sched-entry S 1 9000000 clockid CLOCK_TAI"
	'tbf rate 9mbit burst 9k latency 9ms peakrate 20mbit mtu 2000; qdisc add parent 1:1 handle 2: sfq'
	teql0 'stab overhead 8 linklayer atm tbf rate 1mbit burst 9k limit 9k' 'stab overhead 8 sfq'
)

# What is on the device "many", less what differs between two copies of it.
many_has() {
	tc -details -batch - <<<$'qdisc show dev many\nclass show dev many\nfilter show dev many' |
		sed -E 's/(refcnt|direct_packets_stat) [0-9]+//g' | sort
}

# A device with several queues, for which the file has another qdisc and then a mistake.
make_many() {
	ip link add many numtxqueues 4 numrxqueues 4 type veth peer far numtxqueues 4 numrxqueues 4
	defer ip link del many
	ip link set many addrgenmode none
	ip link set many up
	describe '[interface.many]' 'upload = "adq bandwidth 5mbit"' "${unsound[@]}"
}

rolls_back_to_each() {
	local specimen before said module wrong=()
	make_many
	for module in /usr/lib/modules/"$(uname -r)"/kernel/net/sched/sch_*; do
		module=${module##*/sch_} module=${module%%.*}
		[[ " ${specimens[*]} plug ingress mqprio_lib" = *" $module"* ]] || fail "no specimen of $module"
	done
	# Its device is made in the first namespace, and newer kernels keep its qdiscs to the device's own.
	modprobe sch_teql
	nsenter --net=/proc/1/ns/net ip link set teql0 netns $$
	for specimen in "${specimens[@]}"; do
		if [[ $specimen = cake_mq && -n ${GUEST:-} ]] && ! modinfo -F alias sch_cake | grep -q cake_mq; then
			echo 'this kernel has no cake_mq'
			continue
		fi
		sed -E 's/^/qdisc add root handle 1: /; s/; /\n/g' <<<"$specimen" |
			sed -E 's/ (add|change) / \1 dev many /' | tc -batch - || wrong+=("$specimen")
		before=$(many_has)
		said=$(intime apply "$file" 2>&1) && fail "accepted: $said"
		[[ $said = *'flows 70000'*'Everything is as it was'* ]] || wrong+=("$specimen: $said")
		said=$(diff <(echo "$before") <(many_has)) || wrong+=("$specimen: $said")
		tc qdisc del dev many root || true
	done
	((${#wrong[@]} == 0)) || fail "$(printf '\n%s' "${wrong[@]}")"
}

# Whether a plug is open is in no dump.
opens_a_plug() {
	describe 'upload = "adq"' "${unsound[@]}"
	tc qdisc add dev wan root handle 1: plug
	tc qdisc change dev wan root handle 1: plug release_indefinite
	refused 'it now lets them pass' intime apply "$file"
	[[ $(tc qdisc show dev wan) = *'plug 1:'* ]]
	line_is_open
}

# before_tc DEVICE COMMAND: until the test ends, each `tc` for that device first runs the command.
before_tc() {
	mkdir -p "$tmp/bin"
	printf '#!/bin/sh\ntc=%s\n[ "$4" != %s ] || { %s; }\nexec $tc "$@"\n' "$(command -v tc)" "$@" >"$tmp/bin/tc"
	chmod +x "$tmp/bin/tc"
	defer rm "$tmp/bin/tc"
	PATH=$tmp/bin:$PATH
}

# A policer's rate table is in no dump, and drr drops what no filter places. The kernel frees a policer some
# time after its filter, and until then it can be had back by its number. So the failing step waits for that.
gives_up_half_a_tree() {
	describe 'upload = "adq"' "${unsound[@]}"
	tc -batch - <<-END
		qdisc add dev wan root handle 1: drr
		class add dev wan classid 1:1 drr
		filter add dev wan matchall classid 1:1 action police rate 9mbit burst 90k conform-exceed drop/ok
	END
	line_is_open
	before_tc lan 'while $tc actions list action police | grep -q rate; do sleep 0.1; done'
	refused 'drr would drop packets' intime apply "$file"
	line_is_open
}

# The signal comes when the tree is half made, and has no filter yet.
survives_a_signal() {
	local before
	describe "${tree[@]}"
	before=$(state)
	before_tc wan 'kill -HUP $PPID'
	refused 'stopped by a signal' intime apply "$file"
	same_state "$before"
	line_is_open
}

check 'a failed step leaves a bare interface bare' rolls_back "${tree[@]}" 'download = "adq bandwidth 5mbit"'
check 'a failed step undoes changes in place' rolls_back_in_place
check 'a failed step brings back a class tree' rolls_back_to_a_tree
# The debug kernel has no conntrack.
check 'a failed step brings back cake' rolls_back_to_tc \
	"qdisc add dev wan root cake bandwidth 3mbit overhead 18 wash $(scaled nat '')"
check 'a failed step brings back htb and its filters' rolls_back_to_tc \
	'qdisc add dev wan root handle 1: htb default 20
	class add dev wan parent 1: classid 1:1 htb rate 9mbit
	class add dev wan parent 1:1 classid 1:20 htb rate 2mbit ceil 9mbit
	qdisc add dev wan parent 1:20 handle 20: fq_codel target 9ms
	filter add dev wan parent 1: pref 1 protocol ip u32 match ip dport 22 0xffff flowid 1:20
	filter add dev wan parent 1: pref 2 protocol ip flower ip_proto sctp action drop'
check 'a failed step brings back rules by mark and by host' rolls_back_to_marks
check "a failed step brings back each of Linux's qdiscs" rolls_back_to_each
check 'a plug comes back open' opens_a_plug
check 'a tree that cannot come back whole makes way for the default' gives_up_half_a_tree
check 'a signal half-way puts everything back' survives_a_signal
finish
