#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `intime apply`: what it sets up, what it leaves alone, and what it refuses.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/apply.sh
. "$tests/common/apply.sh"
on_router "$@"
loosened

home() {
	describe
	sed s/eth0/wan/ "$tests/../examples/home-router.toml" >"$file"
}

# Each kind of qdisc, class, filter, key and action that needs no program.
everything=('nat = true' 'download = "adq bandwidth 40mbit fwmark 0x3 ptm overhead -4"'
	'reservation.r.download = "rate 10% burst 4000"'
	'upload = { bandwidth = "10mbit", default = "b", class.b = { share = "m1 1mbit d 7ms m2 7mbit", limit = "9mbit" },'
	'  class.a = { share = "30%", qdisc = "adq", graft = "drrpp" } }'
	'rule = [{ protocol = ["udp", "tcp", "sctp"], local_port = [7, "8-9"], remote_port = [300, "5000-5999"], leaf = "a" },'
	'  { local = ["192.0.2.9/29", "2001:db8:1::2/61"], remote = ["203.0.113.7", "2001:db8::/32"], leaf = "a", class = "excess" },'
	'  { protocol = ["icmp", "gre"], reservation = "r", direction = "download" }, { mark = "0x10/0xf0", leaf = "b" }]')

# dry_run_is_equivalent [LINE...]: tc and ip, given its commands, do just what it does by itself.
dry_run_is_equivalent() {
	local bare commands wanted
	if (($#)); then describe "$@"; else home; fi
	bare=$(state)
	commands=$(intime apply --dry-run "$file")
	same_state "$bare"
	sh -ec "$commands"
	wanted=$(state)
	[ "$wanted" != "$bare" ]
	strip_router &>/dev/null || true
	applies
	same_state "$wanted"
}

changes_in_place() {
	applies 'upload = "adq bandwidth 10mbit share 30% rate 10%"' 'rule.remote_port = 5004'
	probe --duration 100ms "$voice dport 5004"
	applies 'upload = "adq bandwidth 20mbit rate 10%"' 'rule.remote_port = 5006'
	keep first
	probe --duration 100ms "$voice dport 5004"
	stats
	expect '$qdisc.options | [.bandwidth, .rate, .share] == [2500000, 250000, 20]' \
		'CLASS(1).packets == $first.total.sent' 'CLASS(3).packets == .total.sent' '.total.sent > 0'
}

tree_changes_in_place() {
	local edited=("${tree[@]/10mbit/20mbit}")
	applies "${tree[@]}"
	probe --duration 100ms "$voice dport 5004"
	applies "${edited[@]/limit 100/limit 200}"
	stats wan 102:
	expect '$qdisc.options.bandwidth == 750000' 'CLASS(1).packets == .total.sent' '.total.sent > 0'
	[[ $(tc qdisc show dev wan) = *'parent 1:3 limit 200p'* ]]
}

swaps_and_removes() {
	local bare
	bare=$(state)
	applies 'upload = "adq"' 'download = "ticket bandwidth 5mbit"'
	applies "${tree[@]}" 'download = "cake bandwidth 5mbit"'
	applies "${tree[@]/share = \"30%\"/share = \"30%\", limit = \"50%\"}"
	applies 'upload = "drrpp"' 'download = "rio bandwidth 5mbit"'
	applies ''
	same_state "$bare"
}

# picks CLASS RULE SOURCE...: of the sources, the first alone must match the rule.
picks() {
	applies 'upload = "adq bandwidth 100mbit"' "rule = [{ $2 }]"
	local source sources=("constant rate 1mbit size 200 $3")
	for source in "${@:4}"; do
		sources+=("constant rate 300kbit size 200 $source")
	done
	probe --duration 50ms "${sources[@]}"
	stats
	expect "CLASS($1).packets == .sources[0].sent" '.sources[].sent > 0' \
		'CLASS(3).packets == .total.sent - .sources[0].sent'
}

picks_by_mark() {
	defer nft flush ruleset
	nft 'table inet t { chain c { type filter hook forward priority 0;
		udp dport 1 meta mark set 0x112; udp dport 2 meta mark set 0x22; }; }'
	picks 1 'mark = "0x10/0xf0"' 'dport 1' 'dport 2'
}

first_rule_wins() {
	applies 'upload = "adq bandwidth 100mbit"' \
		'rule = [{ local_port = 7, class = "besteffort" }, { protocol = "udp" }]'
	probe --duration 100ms "$voice sport 7 dscp EF" 'constant rate 1mbit size 200'
	stats
	expect 'CLASS(3).packets == .sources[0].sent' 'CLASS(1).packets == .sources[1].sent'
}

shapes_downloads() {
	applies 'download = "adq bandwidth 10mbit delay 5ms"' 'rule = [{ remote_port = 5004 }]'
	# The filter must follow a device that is made again.
	ip link del ifb-wan
	applies
	# The flood is marked and not dropped, since `ingress` would pause for its drops.
	protects 10000 5 --from server/eth0 --to client/eth0 \
		"$voice src $server dst 192.0.2.2 sport 5004" "$flood ecn ect0 src $server dst 192.0.2.2"
}

shares_ingress() {
	local before
	describe
	tc qdisc add dev wan clsact
	tc filter add dev wan ingress protocol ip flower ip_proto tcp action drop
	before=$(state)
	applies 'download = "adq bandwidth 10mbit"'
	applies ''
	same_state "$before"
}

# by_hand [PREF]: downloads, as the recipe sets them up.
by_hand() {
	describe
	tc qdisc add dev wan ingress
	[ -e /sys/class/net/ifb-wan ] || ip link add ifb-wan up type ifb
	tc qdisc replace dev ifb-wan root handle 1: adq bandwidth 10mbit
	tc filter add dev wan ingress ${1:+pref $1} matchall action mirred egress redirect dev ifb-wan
}

# keeps_downloads [PREF]
keeps_downloads() {
	by_hand "$@"
	applies 'upload = "adq bandwidth 19mbit"'
	line_is_open
	applies 'download = "adq bandwidth 9mbit"'
	applies ''
	line_is_open
	stats ifb-wan
	expect '$qdisc.packets == 2'
}

keeps_an_idle_ifb() {
	ip link add ifb-wan type ifb
	applies 'download = "adq bandwidth 9mbit"'
	applies ''
	ip link show ifb-wan
}

keeps_an_ifb_in_use() {
	applies 'download = "adq bandwidth 9mbit"'
	tc qdisc add dev lan clsact
	defer tc qdisc del dev lan clsact
	tc filter add dev lan egress matchall action mirred egress redirect dev ifb-wan
	describe
	warns 'ifb-wan stays, since lan still uses it'
	line_is_open
	tc filter del dev lan egress
	applies
	[ ! -e /sys/class/net/ifb-wan ]
}

keeps_uploads() {
	describe 'download = "adq bandwidth 9mbit"'
	tc qdisc add dev wan root handle 1: adq bandwidth 7mbit
	warns 'its adq stays'
	applies
	stats
	expect '$qdisc.options.bandwidth == 875000'
	applies 'upload = "ticket"'
	applies 'download = "adq bandwidth 9mbit"'
	[[ $(tc qdisc show dev wan root) = *noqueue* ]]
	tc qdisc add dev wan root handle 1: prio
	tc qdisc add dev wan parent 1:1 adq
	describe
	warns 'its prio stays'
}

# These are the commands of an older version, which left no alias and no seal.
knows_its_older_work() {
	local bare upload='upload = "adq bandwidth 19mbit"' download='download = "ticket bandwidth 9mbit"'
	bare=$(state)
	describe "$upload" "$download"
	ip link add ifb-wan up type ifb
	tc -batch - <<-END
		qdisc add dev wan root handle 1: adq bandwidth 19mbit
		qdisc add dev ifb-wan root handle 1: ticket bandwidth 9mbit
		qdisc add dev wan ingress
		filter add dev wan ingress pref 60000 protocol all handle 0x5f9d1d53 matchall \
			action mirred egress redirect dev ifb-wan
	END
	[ "$(intime apply "$file")" = 'wan: nothing to change' ]
	applies "$download"
	[[ $(tc qdisc show dev wan root) = *noqueue* ]]
	applies ''
	same_state "$bare"
}

names_filters_in_the_way() {
	local filter
	describe 'download = "adq bandwidth 10mbit"'
	tc qdisc add dev wan clsact
	for filter in 'matchall action skbedit mark 1 continue' 'u32 match ip dport 1 0xffff action drop'; do
		# shellcheck disable=SC2086
		tc filter add dev wan ingress protocol ip $filter
	done
	is_quiet
	for filter in 'matchall action pass' 'flower action skbedit mark 1' 'u32 match u32 0 0 flowid :1' \
		'matchall action police rate 1mbit burst 9k conform-exceed drop/ok'; do
		# shellcheck disable=SC2086
		tc filter add dev wan ingress pref 7 $filter
		warns "a ${filter%% *} filter on wan's arriving packets (pref 7) can keep them from ours"
		tc filter del dev wan ingress pref 7
	done
	tc filter add dev wan ingress pref 61000 matchall action drop
	warns '(pref 61000) comes after ours'
	ip link add other up type ifb
	defer ip link del other
	tc filter add dev wan ingress pref 7 matchall action mirred egress redirect dev other
	warns 'sends them to other'
	ip link del other
	describe
	warns 'a device that is down or gone'
}

ifb_follows_the_mtu() {
	set_mtu 9000
	applies 'download = "adq bandwidth 5mbit"'
	stats ifb-wan
	expect "$(</sys/class/net/ifb-wan/mtu) == 9000" '$qdisc.options.least_delay > 9000 * 8 / 5'
	set_mtu 1500
	applies
	expect "$(</sys/class/net/ifb-wan/mtu) == 1500"
}

dry_run_asks_tc() {
	local dry=(setpriv --reuid 1000 intime apply --dry-run "$file")
	describe 'upload = "fq_codel limit many"'
	refused "$file:2: Illegal \"limit\"" "${dry[@]}"
	describe 'upload = { qdisc = "adq", graft = "fq_codle" }'
	refused 'did you mean "fq_codel"?' "${dry[@]}"
	describe 'upload = "fq_codel flows 70000"'
	[[ $("${dry[@]}") = *'# line 2: not checked: whether the kernel has fq_codel'* ]]
	applies 'upload = "stab overhead 8 tbf rate 1% burst 1mb limit 1mb"'
}

# The kernel warns of it too, the first time.
warns_once_of_the_paper() {
	describe 'upload = "adq bandwidth 10mbit delay 10ms"'
	[ "$(intime apply "$file" 2>&1 | grep -c "picks the paper's scheduler")" = 1 ]
	warns "adq: delay picks the paper's scheduler"
	describe 'upload = "adq bandwidth 10mbit delay 10ms video_delay off"'
	is_quiet
}

takes_the_words_of_cake() {
	describe 'download = "adq bandwidth 9mbit docsis diffserv4 nat dual-dsthost wash"'
	warns 'adq: diffserv4 is approximated'
	applies
	[[ $(tc qdisc show dev ifb-wan) = *' overhead 18 '*' ingress '* ]]
	applies 'download = "adq bandwidth 9mbit egress"'
	[[ $(tc qdisc show dev ifb-wan) != *' ingress '* ]]
}

checks_before_it_changes() {
	local before
	before=$(state)
	describe 'upload = "adq"' '[interface.lan]' 'upload = "adq bandwidth 10mbit delay 5ms"'
	set_mtu 9000
	refused "$file:4: adq: delay 5ms is too short for this link" intime apply "$file"
	set_mtu 1500
	describe 'upload = "adq"' '[interface.ppp0]' 'upload = "adq"'
	refused "$file:3: there is no interface \"ppp0\"" intime apply "$file"
	refused 'this needs root' setpriv --reuid 1000 intime apply --skip-absent "$file"
	intime apply --interface lan "$file"
	refused 'no such interface; did you mean "wan"?' intime apply --interface wam "$file"
	intime apply --skip-absent --interface gone0 "$file"
	same_state "$before"
	intime apply --skip-absent "$file"
	stats
	expect '$qdisc.kind == "adq"'
}

needs_neither_tc_nor_ip() {
	local bare
	bare=$(state)
	mkdir -p "$tmp/useless"
	ln -sf /bin/false "$tmp/useless/tc"
	ln -sf /bin/false "$tmp/useless/ip"
	PATH=$tmp/useless:$PATH applies "${everything[@]}"
	line_is_open
	[ "$(reserved ifb-wan)" = '[[4,1]]' ]
	PATH=$tmp/useless:$PATH applies "${everything[@]/10mbit/20mbit}"
	stats wan 103:
	expect '$qdisc.options.bandwidth == 750000'
	PATH=$tmp/useless:$PATH applies ''
	same_state "$bare"
}

names_a_missing_module() {
	local before
	before=$(state)
	describe 'upload = "adq"' 'download = "adq bandwidth 9mbit"'
	without_module act_mirred
	refused '(is its kernel module installed?)' intime apply "$file"
	same_state "$before"
}

# The line may have gone before its service is stopped, as a PPP link does.
clears() {
	local bare
	bare=$(state)
	ip link add ppp0 type dummy
	applies "${everything[@]}" '[interface.ppp0]' 'download = "adq bandwidth 9mbit"'
	ip link del ppp0
	intime apply --clear "$file"
	same_state "$bare"
	[ -z "$(nft list tables)" ]
	[ "$(intime apply --clear "$file")" = $'wan: nothing to change\nppp0: nothing to change' ]
}

reads_windows_files() {
	home
	applies
	{ printf '\xff\xfe' && sed 's/$/\r/' "$file" | iconv -t UTF-16LE; } >"$file.16"
	[ "$(intime apply "$file.16")" = 'wan: nothing to change' ]
}

# Prints the rates of the reservations, and the packets that each has had.
reserved() {
	tc -s -j class show dev "${1:-wan}" | jq -c '[.[] | select(.asked) | [.rate * 8 / 1e6, .stats.xstats.packets]] | sort'
}

reservations() {
	local line='upload = "adq bandwidth 10mbit"' before
	applies "$line" 'reservation.a.upload = "rate 2mbit"' 'reservation.b.upload = "rate 5mbit burst 3000"' \
		'rule = [{ remote_port = 7, reservation = "a" }, { remote_port = 8, reservation = "b" }]'
	probe --duration 100ms "$voice dport 7"
	[ "$(reserved)" = "[[2,$(query .total.sent)],[5,0]]" ]
	# One can grow only once the other has shrunk, and keeps its counters.
	applies "$line" 'reservation.a.upload = "rate 6mbit"' 'reservation.b.upload = "rate 10%"' \
		'rule = [{ remote_port = 7, reservation = "a" }, { remote_port = 8, reservation = "b" }]'
	[ "$(reserved)" = "[[1,0],[6,$(query .total.sent)]]" ]
	# A rule moves from one that goes to one that needs its room.
	applies "$line" 'reservation.c.upload = "rate 7mbit"' 'rule = [{ remote_port = 7, reservation = "c" }]'
	[ "$(reserved)" = '[[7,0]]' ]
	before=$(state)
	describe "$line" 'reservation.d.upload = "rate 3mbit"' '[interface.lan]' 'upload = "fq_codel flows 99999999"'
	refused "$file:" intime apply "$file"
	same_state "$before"
}

check 'a dry run changes nothing, and prints what would' dry_run_is_equivalent
check 'what it sends the kernel is what tc would' dry_run_is_equivalent "${everything[@]}"
check 'options and rules change in place' changes_in_place
check 'it needs neither tc nor ip' needs_neither_tc_nor_ip
check 'a module that is missing is asked for' names_a_missing_module
check 'it clears all that the file set up' clears
check 'a class tree changes in place' tree_changes_in_place
check 'qdiscs are swapped and removed' swaps_and_removes
check 'a rule picks by network' picks 1 'remote = "203.0.113.0/25"' \
	'dst 203.0.113.9' 'dst 203.0.113.200'
check 'a rule picks by address and port' picks 2 \
	'local = "192.0.2.7", remote_port = "5000-5010", class = "excess"' \
	'src 192.0.2.7 dport 5010' 'src 192.0.2.7 dport 5011' 'src 192.0.2.8 dport 5000'
check 'a rule picks by port in IPv6' picks 1 'protocol = ["udp", "sctp"], local_port = [9, 11]' \
	'wrap ipv6 sport 11' 'wrap ipv6 sport 10'
check 'a rule picks by mark' picks_by_mark
check 'the first rule wins, over the DSCP too' first_rule_wins
check 'downloads are shaped, and a call among them is protected' shapes_downloads
check "others' filters on arriving packets stay" shares_ingress
check 'a list may name a network twice' picks 1 'local = ["192.0.2.20/28", "192.0.2.30/28"]' \
	'src 192.0.2.17' 'src 192.0.2.33'
check 'downloads that were set up by hand stay' keeps_downloads
check 'they stay at our own preference too' keeps_downloads 60000
check 'an IFB device that was there before stays' keeps_an_idle_ifb
check 'our IFB device stays while another filter leads to it' keeps_an_ifb_in_use
check 'an upload that was set up by hand stays' keeps_uploads
check 'what an older version set up is still ours' knows_its_older_work
check "others' filters that are in the way are named" names_filters_in_the_way
check "the IFB device has the interface's MTU" ifb_follows_the_mtu
check "a dry run has tc read the options of Linux's qdiscs" dry_run_asks_tc
check "cake's words are taken, and download implies ingress" takes_the_words_of_cake
check 'an option that picks the scheduler of the paper is warned of once' warns_once_of_the_paper
check 'the whole file is checked before anything changes' checks_before_it_changes
check 'UTF-16 with CRLF means the same' reads_windows_files
check 'reservations are made, changed in place and put back' reservations
finish
