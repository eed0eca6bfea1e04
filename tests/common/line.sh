# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# A line whose rate moves, for `intime follow`. Source it after `on_router`, whose server is the modem.
#
#   client -- router -- server [the line] core -- far 203.0.113.2 and .3, 2001:db8:3::2
#
# A round trip takes 30 ms, and each direction has a buffer of 300 kB.

far=203.0.113.2 far6=2001:db8:3::2

# extend NEAR NEW NET4 NET6: a namespace beyond another.
extend() {
	ip netns add "$2"
	at "$2" sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0
	ip -n "$1" -batch - <<-END
		link add onward up type veth peer eth0 netns $2
		address add $3.1/24 dev onward
		address add $4::1/64 dev onward nodad
	END
	ip -n "$2" -batch - <<-END
		link set eth0 gso_max_segs 1 up
		address add $3.2/24 dev eth0
		address add $4::2/64 dev eth0
		route add default via $3.1
		route add default via $4::1
	END
}

at server sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1 net.ipv6.conf.default.accept_dad=0
extend server core 100.64.0 2001:db8:4
extend core far 203.0.113 2001:db8:3
ip -n server route add 203.0.113.0/24 via 100.64.0.2
ip -n server route add 2001:db8:3::/64 via 2001:db8:4::2
ip -n far address add 203.0.113.3/24 dev eth0
ip -n client link set eth0 gso_max_segs 1
for host in client far; do at $host sysctl -qw net.core.txrehash=0; done

# round_trip TIME
round_trip() {
	tc -n server qdisc replace dev eth0 root netem delay "$1" limit 20000
}

# line up|down RATE
line() {
	local place=(-n server qdisc replace dev onward)
	[ "$1" = up ] || place=(-n core qdisc replace dev eth0)
	tc "${place[@]}" root handle 1: tbf rate "$2" burst "${3:-3100}" limit "${4:-300000}"
}

# lines UP DOWN: a new line, with nothing remembered of the last.
lines() {
	round_trip 30ms
	line up "$1"
	line down "$2"
	rm -rf /var/lib/intime
}

# shape_downloads QDISC [OPTION...]: on ifb-wan.
shape_downloads() {
	add_link ifb-wan up type ifb
	shape dev ifb-wan "$@"
	redirect wan ifb-wan
}

# tunnel VERSION: 10.9.0.2 is the far host, by packets in which the router can read nothing.
tunnel() {
	local ends=(192.0.2.2 "$far") kind=gre
	[ "$1" = 4 ] || ends=(2001:db8:1::2 "$far6") kind=ip6gre
	ip -n client link add vpn up gso_max_segs 1 type $kind local "${ends[0]}" remote "${ends[1]}"
	defer ip -n client link del vpn
	ip -n far link add vpn up gso_max_segs 1 type $kind local "${ends[1]}" remote "${ends[0]}"
	defer ip -n far link del vpn
	ip -n client address add 10.9.0.1/24 dev vpn
	ip -n far address add 10.9.0.2/24 dev vpn
}

# transfer ADDRESS PORT [IPERF3-OPTION...]: TCP until the test ends.
transfer() {
	spawn nsenter --net=/run/netns/far iperf3 --server --interval 0 --port "$2" >/dev/null
	eventually listening far "$2" $!
	defer at client ss -HKtn
	defer at far ss -HKtn
	spawn nsenter --net=/run/netns/client iperf3 --client "$1" --port "$2" --interval 0 \
		--time 100 --parallel 2 --length 8k --congestion cubic "${@:3}" >/dev/null
}

# follow [ARG...]: until the test ends, as process `follower`.
follow() {
	spawn intime follow "$@"
	follower=$!
}

# kbit [DEVICE]: the bandwidth of its root qdisc.
kbit() {
	tc -j qdisc show dev "${1:-wan}" root | jq '.[0].options.bandwidth / 125 | floor'
}

# has_kbit LEAST MOST [DEVICE]
has_kbit() {
	local kbit
	kbit=$(kbit "${3:-wan}")
	echo "${3:-wan} has $kbit kbit/s, of $1 to $2"
	((kbit >= $1 && kbit <= $2))
}

# carried up|down: the bytes that have crossed the line.
carried() {
	local place=(-n server -s -j qdisc show dev onward)
	[ "$1" = up ] || place=(-n core -s -j qdisc show dev eth0)
	tc "${place[@]}" | jq '.[0].bytes'
}

# measure SECONDS: saves what each direction carries, in kbit/s, as `$up` and `$down`, and the round
# trip's 90th percentile as `$ping`. The follower cannot read these pings, which are in a tunnel.
measure() {
	local up down began=$EPOCHREALTIME
	up=$(carried up) down=$(carried down)
	save ping at client bash -c "ping -ni 0.1 -w $1 10.9.0.2 | grep -oP 'time=\K[0-9.]+' |
		jq -s 'sort | .[length * 0.9 | floor]'"
	save up jq -n "($(carried up) - $up) / 125 / ($EPOCHREALTIME - $began)"
	save down jq -n "($(carried down) - $down) / 125 / ($EPOCHREALTIME - $began)"
}

# icmp NETNS COUNTER...: the sum of these of nstat's counters.
icmp() {
	at "$1" nstat -asjz "${@:2}" | jq '[.kernel[]] | add'
}
