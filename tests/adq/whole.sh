#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# adq keeps bulk super-packets whole on a fast link, and cuts them to fit on a slower one.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
# One process reads all of an upload, and has no time to spare for copying.
fast=(--zerocopy --length 128k)

# Saves as `$longest` the longest IP packet that reaches the server while COMMAND runs.
watching() {
	at server nft 'table inet test { set long { typeof meta length; flags dynamic; }
		chain input { type filter hook input priority 0; add @long { meta length }; }; }'
	"$@"
	save long at server nft -j list set inet test long
	at server nft delete table inet test
	save longest query '$long.nftables[1].set.elem | max'
}

# fills MBIT COST: the uploads took all of the link, where a full segment costs so many bytes.
fills() {
	expect "\$tcp.end.sum_received.bits_per_second * $2 / 1448 | off($1 * 1e6) <= 0.005"
}

# The classes count segments, as the kernel's own counters do.
accounts_agree() {
	await_silence
	stats
	expect '[$qdisc.classes[].packets] | add == $qdisc.packets' '[$qdisc.classes[].drops] | add == $qdisc.drops' \
		'[$qdisc.classes[].bytes] | add == $qdisc.bytes' '$qdisc.backlog + $qdisc.qlen == 0' \
		'[0, CLASS(3).histogram[].packets] | add == CLASS(3).packets' '[$qdisc.classes[].oversize] | add == 0'
}

# iperf3 counts whole blocks, and none that waits behind a loss. That is far less than 0.5% of five seconds.
uploads() {
	prompt_softirqs
	upload "${fast[@]}" --parallel 4 --omit 1 --time 5 "$@"
}

gigabit() {
	local call
	shape adq bandwidth 1gbit
	intime-probe --from client/eth0 --to server/eth0 --duration 6s --bandwidth 1gbit --delay 100ms \
		"$voice dscp EF" 'encoder rate 8mbit key 1s rtp dscp AF41 name video' >"$tmp/call" &
	call=$!
	watching uploads
	wait $call
	save probe cat "$tmp/call"
	expect '$longest > 60000' '.total.lost + .total.reordered == 0'
	accounts_agree
	expect 'source("voice").delay.max <= 825' 'CLASS(1).late == 0' 'source("video").pictures.usable == 1' \
		'$tcp.end.sum_received.bits_per_second * 1514 / 1448 + .total.rate * 8 | off(1e9) <= 0.005'
}

# 625 us of 200 Mbit/s is ten segments.
pieces() {
	shape adq bandwidth 200mbit
	watching uploads "$@"
	expect '$longest == 10 * 1448 + 52'
	fills 200 1514
	accounts_agree
}

# intact ADDRESS: a file arrives as it was sent, although the last device makes the segments and
# their checksums from our pieces, and the server checks those.
intact() {
	local receiver
	shape adq bandwidth 200mbit
	ethtool -K wan tx off >/dev/null
	defer ethtool -K wan tx on
	at server ethtool -K eth0 rx off
	defer at server ethtool -K eth0 rx on
	head -c "$(scaled 3M 1M)" /dev/urandom >"$tmp/file"
	# nc stops reading once its own input has ended.
	[ -p "$tmp/never" ] || mkfifo "$tmp/never"
	nsenter --net=/run/netns/server busybox nc -l -p 5202 >"$tmp/copy" <>"$tmp/never" &
	receiver=$!
	defer stop $receiver
	eventually listening server 5202 $receiver
	at client timeout 20 bash -c 'exec 3<>"/dev/tcp/$1/5202" && cat "$2" >&3 && sleep 1' bash "$1" "$tmp/file"
	eventually cmp "$tmp/file" "$tmp/copy"
	save errors at server nstat -asjz TcpInCsumErrors IpInHdrErrors
	expect '[$errors.kernel[]] | add == 0'
}

# Each segment has its own overhead, and begins its own cell: 1500 and 40 bytes take 33.
cells() {
	shape adq bandwidth 300mbit overhead 40 atm
	watching uploads
	expect '$longest > 10000'
	fills 300 $((33 * 53))
}

# longest BYTES MBIT OPTION...
longest() {
	shape adq bandwidth "$2mbit" "${@:3}"
	watching upload "${fast[@]}" --time 1 --bitrate 40M
	expect "\$longest $1"
}

bound_follows() {
	shape adq bandwidth 100mbit delay 10ms
	stats
	expect '$qdisc.options.least_delay < 600'
	tc qdisc change dev wan root adq delay auto
	stats
	expect '$qdisc.options.least_delay | . > 625 + 200 and . < 1200'
	tc qdisc change dev wan root adq no-split-gso
	stats
	expect '$qdisc.options.least_delay > 6554' '$qdisc.options["split-gso"] == false'
	refused 'is too short for this link' tc qdisc change dev wan root adq delay 5ms
}

# A host whose segments come one by one gets as much as a host that sends super-packets.
fair() {
	link_host neighbour lan2 198.18.0 2001:db8:4
	defer ip netns del neighbour
	ip -n neighbour link set eth0 gso_max_segs 1
	shape adq bandwidth 200mbit
	probe --warmup 500ms --measure 1s --bandwidth 200mbit "tcp client $server flows 4 name whole" \
		"tcp neighbour $server flows 2 name single" "$voice dscp EF"
	expect 'source("whole").rate / source("single").rate | off(1) <= 0.05'
}

# The server takes packets in at the line's rate, so that whatever is sent together waits there.
add_modem() {
	ip -n server link add modem up type ifb
	defer ip -n server link del modem
	tc -n server -batch - <<-END
		qdisc add dev modem root tbf rate $1 burst 1600 limit 1mb
		qdisc add dev eth0 ingress
		filter add dev eth0 ingress matchall action mirred egress redirect dev modem
	END
	defer tc -n server qdisc del dev eth0 ingress
}

# trains MICROS TIMERS [OPTION...]: voice waits no longer than this behind a flood of single packets, for each
# of which the qdisc sleeps so often. An arrival that finds the link busy counts as over the limit too.
trains() {
	prompt_softirqs
	add_modem 101mbit
	shape adq bandwidth 100mbit "${@:3}"
	probe --duration 500ms 'constant rate 105mbit' 'poisson rate 2mbit size 214 dscp EF name voice'
	stats
	expect "source(\"voice\").delay.max <= $1" "(\$qdisc.overlimits - .total.sent) / CLASS(3).packets | off($2) <= 0.2"
}

no_super_packet_joins() {
	prompt_softirqs
	add_modem 101mbit
	shape adq bandwidth 100mbit
	probe --warmup 300ms --measure 700ms 'constant rate 60mbit flows 8 src 192.0.2.9' "tcp client $server flows 2" \
		'poisson rate 2mbit size 214 dscp EF name voice'
	expect 'source("voice").delay.max <= 825'
}

# datagrams KIND SEGMENTS COUNT [ADDRESS]: of 1350 bytes. The probe fails unless all arrive, in order.
datagrams() {
	save time at client intime-probe datagrams "$1" "server/${4:-$server}" "$2" "$3"
}

# udp_longest BYTES MBIT [OPTION...]
udp_longest() {
	shape adq bandwidth "$2mbit" "${@:3}"
	watching datagrams quic 40 5
	accounts_agree
	expect "\$longest == $1 + 28" 'CLASS(3).packets == 15 * 40'
}

udp_marked() {
	at client nft 'table inet test { chain out { type filter hook output priority 0; ip dscp set af41; }; }'
	defer at client nft delete table inet test
	shape adq bandwidth 1gbit
	watching datagrams quic 10 5
	expect '$longest == 1378'
}

# udp_intact ADDRESS: as for TCP.
udp_intact() {
	shape adq bandwidth 200mbit
	ethtool -K wan tx off >/dev/null
	defer ethtool -K wan tx on
	at server ethtool -K eth0 rx off
	defer at server ethtool -K eth0 rx on
	datagrams quic 34 5 "$1"
	accounts_agree
	expect 'CLASS(3).packets == 15 * 34'
}

# udp_call KIND: after three seconds it has been found, and no picture leaves as one.
udp_call() {
	local call
	shape adq bandwidth 1gbit
	at client intime-probe datagrams "$1" "server/$server" 8 150 >/dev/null &
	call=$!
	sleep 3.5
	watching wait $call
	accounts_agree
	expect '$longest == 1378' 'CLASS(1).calls_found == 1' 'CLASS(1).detected >= 9 * 50' '$qdisc.drops == 0'
}

check 'pieces carry IPv4 intact' intact $server
check 'pieces carry IPv6 intact' intact 2001:db8:2::2
check 'pieces of UDP carry IPv4 intact' udp_intact $server
check 'pieces of UDP carry IPv6 intact' udp_intact 2001:db8:2::2
check 'no-split-gso keeps them on a slower link' longest '> 20000' 100 no-split-gso
check 'least_delay counts on them' bound_follows
if ((debug)); then
	note 'debug guest: it cannot fill fast links, so the tests of rates and sizes do not run'
else
	check 'at 1gbit they stay whole, and calls are on time' gigabit
	check 'at 200mbit they are cut into pieces' pieces
	check 'and so they are if they are marked EF' pieces --dscp EF
	check 'overhead and cells count for each segment' cells
	check 'a slow link splits them' longest '== 1500' 30
	check 'so does a line that names its contract' longest '== 1500' 1000 delay 10ms
	check 'so does split-gso' longest '== 1500' 1000 split-gso
	check 'so does a small memlimit' longest '<= 8000' 1000 memlimit 64kb
	check 'UDP stays whole at 1gbit' udp_longest '40 * 1350 - 1' 1000
	check 'UDP is cut at 200mbit' udp_longest '11 * 1350' 200
	check 'UDP is split on a slow link' udp_longest 1350 30
	check 'UDP is split if it is marked' udp_marked
	check 'UDP is split if it is RTP, which is found' udp_call rtp
	check 'UDP is split once it is found to be a call in a tunnel' udp_call tunnel
	check 'single packets go together, for as long as a super-packet may take' trains 825 0.2
	check 'but not with split-gso' trains 325 1 split-gso
	check 'nor do they go together with a super-packet' no_super_packet_joins
	check 'hosts share by bytes, whoever sends super-packets' fair
fi
finish
