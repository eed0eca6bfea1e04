#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Super-packets whose segments are not copies of one header: fraglist GRO, and BIG TCP.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# offload NETNS DEVICE FEATURE on|off: until the test ends. NETNS is empty for the router.
offload() {
	${1:+at "$1"} ethtool -K "${@:2}" >/dev/null
	defer ${1:+at "$1"} ethtool -K "$2" "$3" "$([ "$4" = on ] && echo off || echo on)"
}

# tally [NETNS]: counts by their marks what arrives there, or at the router's lan, until the test ends.
tally() {
	${1:+at "$1"} nft -f - <<-END
		table inet tally {
			counter total {}; counter marked {}; counter congested {}
			set long { typeof meta length; flags dynamic; }
			chain arrival {
				type filter hook prerouting priority 0
				iifname wan return
				counter name total add @long { meta length }
				ip dscp != 0 counter name marked
				ip6 dscp != 0 counter name marked
				ip ecn ce counter name congested
				ip6 ecn ce counter name congested
			}
		}
	END
	defer ${1:+at "$1"} nft delete table inet tally
}

# tallied NAME [NETNS]: saves those counts, the bytes from IP's header on, and the longest packet.
tallied() {
	save "$1" ${2:+at "$2"} nft -j list table inet tally
	save "$1" query "\$$1.nftables | (map(.counter // empty | {(.name): .packets}) | add) + {
		bytes: (.[].counter | select(.name == \"total\").bytes), longest: (.[].set.elem // empty | max)}"
}

# The client sends single packets, and the router's GRO chains them, each with its own headers.
chain_arrivals() {
	offload client eth0 tso off
	offload client eth0 tx-udp-segmentation off
	offload '' lan gro on
	offload '' lan rx-gro-list on
}

# send ADDRESS [IPERF3-OPTION...]: an upload. Saves what the server saw as `$far`, and `$qdisc`.
send() {
	tally server
	upload --client "$1" --time 1 "${@:2}"
	await_silence
	tallied far server
	stats
}

# chained ADDRESS [IPERF3-OPTION...]: the same, in chains that adq keeps whole, and that the last
# device takes apart. It would pass on a super-packet of any other kind.
chained() {
	[[ $(uname -r) != 6.[1-9].* ]] || unsupported 'it chains only UDP'
	chain_arrivals
	offload '' wan tx-gso-list off
	tally
	send "$@"
	tallied near
	save errors at server nstat -asjz TcpInCsumErrors IpInHdrErrors
	expect '$near.longest > 1500' '$far.longest == 1500' '[$errors.kernel[]] | add == 0'
}

whole() {
	shape adq bandwidth 20mbit no-split-gso wash
	[[ $(uname -r) != 6.[1-9].* ]] || unsupported 'it chains only UDP'
	chain_arrivals
	send $server --dscp AF21
	expect '$far.longest > 10000'
}

washed() {
	shape adq bandwidth 20mbit no-split-gso wash
	chained "$1" --dscp AF21
	expect '$far.marked == 0' '[$qdisc.classes[].washed] | add > 0.95 * $far.total'
}

# A mirror's copy shares the chain, and is still waiting when the qdisc rewrites its own.
mirrored() {
	ip netns add watcher
	defer ip netns del watcher
	add_link mirror up type veth peer eth0 address 02:00:00:00:00:01 netns watcher
	ip -n watcher link set eth0 up
	offload '' mirror tx-gso-list off
	tc qdisc add dev mirror root netem delay 1s limit 100000
	tc qdisc add dev lan ingress
	defer tc qdisc del dev lan ingress
	tc filter add dev lan ingress protocol ip matchall action mirred egress mirror dev mirror
	tally watcher
	washed $server
	sleep 1
	tallied copies watcher
	expect '$copies.marked >= ([$qdisc.classes[].washed] | add)'
}

congested() {
	at client sysctl -qw net.ipv4.tcp_ecn=1
	defer at client sysctl -qw net.ipv4.tcp_ecn=2
	shape adq bandwidth 20mbit no-split-gso
	# Whatever the marks, each write is one burst, and so one chain.
	chained "$1" --parallel 4 --bitrate 8M --length 14000 --congestion reno
	expect '$far.congested > 0' '$far.congested == CLASS(3).ecn_marked'
}

# UDP is split before anything marks it.
remarked() {
	chain_arrivals
	tally
	shape adq bandwidth 10mbit delay 50ms rate 500kbit unordered remark AF43
	probe --duration 200ms 'constant rate 2mbit size 500 gso 10 dscp EF wrap ipv'{4,6}
	stats
	tallied near
	expect '$near.longest > 1500' '.total.lost == 0' 'CLASS(1).demoted > 50' \
		'.total.dscp["38"] == CLASS(1).demoted' '.total.dscp["46"] == CLASS(1).packets'
}

# route_with NETNS ADDRESS METRIC...: until the test ends.
route_with() {
	local via
	read -r _ via < <(ip -n "$1" route get "$2" | grep -o 'via [^ ]*')
	ip -n "$1" route add "$2" via "$via" "${@:3}"
	defer ip -n "$1" route del "$2"
}

# big ADDRESS [IPERF3-OPTION...]: an upload in super-packets of over 64 kB. On older kernels, those of
# IPv6 have a header for their length, which their segments do not have.
big() {
	local limit=gso_max_size
	if [[ $1 != *:* ]]; then
		[[ $(uname -r) != 6.[12].* ]] || unsupported 'its BIG TCP is only for IPv6'
		limit=gso_ipv4_max_size
	fi
	ip -n client link set eth0 $limit 185000
	defer ip -n client link set eth0 $limit 65536
	# On so short a path, neither window would grow to hold one.
	route_with client "$1" initcwnd 400
	route_with server "$([[ $1 = *:* ]] && echo 2001:db8:1::2 || echo 192.0.2.2)" initrwnd 400
	at client sysctl -qw net.ipv4.tcp_min_tso_segs=120 net.ipv4.tcp_wmem='4096 1048576 4194304'
	at server sysctl -qw net.ipv4.tcp_rmem='4096 2097152 6291456'
	shape adq bandwidth 200mbit
	tally
	send "$@"
	tallied near
	expect '$near.longest > 65535'
}

# 625 us of 200 Mbit/s is ten segments.
big_pieces() {
	big "$1" --bitrate 20M --length 1M
	expect "\$far.longest == 10 * (1500 - $2) + $2"
}

# The last device makes segments of the pieces. Each write ends in a segment of one byte.
big_accounts() {
	offload '' wan tx off
	offload server eth0 rx off
	big "$1" --set-mss 1012 --length 101001 --bitrate 10M
	save errors at server nstat -asjz TcpInCsumErrors IpInHdrErrors
	expect '$far.total == $qdisc.packets' '$far.bytes + 14 * $far.total == $qdisc.bytes' \
		"\$far.longest == 1000 + $2" '[$errors.kernel[]] | add == 0'
}

server6=2001:db8:2::2
extra check 'a chain of TCP stays whole' whole
extra check 'wash clears every segment of a chain' washed $server
ordinary check 'and so it does in IPv6' washed $server6
check "but leaves a mirror's copy alone" mirrored
ordinary check 'ECN marks every segment of a chain' congested $server
extra check 'and so it does in IPv6' congested $server6
ordinary check 'remark rewrites the demoted segments of a chain' remarked
extra check "IPv6's BIG TCP is cut into pieces" big_pieces $server6 72
ordinary check "IPv6's BIG TCP is counted as it leaves" big_accounts $server6 72
extra check "IPv4's BIG TCP is cut into pieces" big_pieces $server 52
extra check "IPv4's BIG TCP is counted as it leaves" big_accounts $server 52
finish
