# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# The test network, and traffic through it. Part of tests/lib.sh.

server=198.51.100.2

# link_host NETNS DEVICE NET4 NET6: joins eth0 in a new namespace to a device of
# the router's. Neighbours are fixed, so that only a test's own packets flow.
link_host() {
	local host=$1 device=$2 v4=$3 v6=$4 near=02:00:00:00:00:01 far=02:00:00:00:00:02
	ip -batch - <<-END
		netns add $host
		link add $device address $near type veth peer eth0 address $far netns $host
		link set $device addrgenmode none
		link set $device up
		address add $v4.1/24 dev $device
		address add $v6::1/64 dev $device nodad
		neighbour add $v4.2 lladdr $far dev $device
		neighbour add $v6::2 lladdr $far dev $device
	END
	ip -n "$host" -batch - <<-END
		link set eth0 addrgenmode none
		link set eth0 up
		address add $v4.2/24 dev eth0
		address add $v6::2/64 dev eth0 nodad
		neighbour add $v4.1 lladdr $near dev eth0
		neighbour add $v6::1 lladdr $near dev eth0
		route add default via $v4.1
		route add default via $v6::1
	END
}

# on_router "$@": starts the suite again in a router's namespace, which ends with it.
#
#   client                     router                          server
#   eth0 192.0.2.2 ---- .1 lan        wan .1 ---- 198.51.100.2 eth0
#        2001:db8:1::2                           2001:db8:2::2
#
# The probe's packets are for an address beyond the server, which drops them.
on_router() {
	local setting
	if [ "${INTIME_ROUTER:-}" != $$ ]; then
		INTIME_ROUTER=$$ exec unshare --net --mount bash "$0" "$@"
	fi
	set -e
	mkdir -p /run/netns
	busybox mount -t tmpfs none /run/netns
	busybox mount -t sysfs none /sys
	for setting in ipv4/ip_forward ipv6/conf/{all/forwarding,default/mldv2_unsolicited_report_interval}; do
		echo 1 >"/proc/sys/net/$setting"
	done
	link_host client lan 192.0.2 2001:db8:1
	link_host server wan 198.51.100 2001:db8:2
	ip -batch - <<-END
		route add default via $server metric 9
		route add default via 2001:db8:2::2 metric 9
	END
	# A link that comes up sends IPv6's multicast reports, within a second and a little. A test
	# that began sooner would count them.
	sleep 1.5
	set +e
}

# Once Linux 6.1 has woken ksoftirqd, every qdisc waits for that thread's turn. Here it would take
# turns with the test's own senders and receivers, so it is put ahead of them until the test ends.
prompt_softirqs() {
	local thread
	[[ $(uname -r) = 6.1.* ]] || return 0
	for thread in /proc/[0-9]*; do
		[[ $(<"$thread/comm") = ksoftirqd/* ]] || continue
		chrt --fifo --pid 2 "${thread#/proc/}"
		defer chrt --other --pid 0 "${thread#/proc/}"
	done
}

# at NETNS COMMAND...
at() {
	nsenter --net="/run/netns/$1" "${@:2}"
}

# shape [dev DEVICE] QDISC [OPTION...]: the root qdisc 1: of wan, until the test ends.
shape() {
	local device=wan
	if [ "$1" = dev ]; then
		device=$2
		shift 2
	fi
	tc qdisc add dev "$device" root handle 1: "$@"
	defer tc qdisc del dev "$device" root
}

# probe [OPTION...] SOURCE...: sends from the client to the server, unless the
# options say otherwise. The result is `.` in `expect`.
probe() {
	save probe intime-probe --from client/eth0 --to server/eth0 "$@"
}

# stats [DEVICE [HANDLE]]: saves options and counters as `$qdisc`; by default of 1: on wan.
# shellcheck disable=SC2120
stats() {
	save qdisc tc -s -j qdisc show dev "${1:-wan}" handle "${2:-1:}"
	saved[qdisc]=${saved[qdisc]#[}
	saved[qdisc]=${saved[qdisc]%]}
}

# set_mtu BYTES: on the whole path, until the test ends.
set_mtu() {
	[ "$1" = 1500 ] || defer set_mtu 1500
	ip -n client link set eth0 mtu "$1"
	ip -n server link set eth0 mtu "$1"
	ip link set lan mtu "$1"
	ip link set wan mtu "$1"
}

# add_link NAME WORD...: a device, until the test ends.
add_link() {
	ip link add name "$@"
	defer ip link del dev "$1"
}

# redirect DEVICE IFB: what the device receives goes through the IFB, until the test ends.
redirect() {
	tc qdisc add dev "$1" ingress
	defer tc qdisc del dev "$1" ingress
	tc filter add dev "$1" ingress matchall action mirred egress redirect dev "$2"
}

# listening NETNS PORT PID
listening() {
	[[ $(at "$1" ss -Hltnp sport = "$2") = *"pid=$3,"* ]]
}

# A connection outlives its process, and what it sent again would be counted by the next test.
await_silence() {
	local try
	for ((try = 0; try < 300; try++)); do
		[ -n "$(for host in client server; do at $host ss -Htn exclude time-wait; done)" ] || return 0
		sleep 1
	done
}

# serve NETNS PORT [IPERF3-OPTION...]: an iperf3 server, until the test ends.
serve() {
	[[ ${deferred[*]} = *await_silence* ]] || defer await_silence
	spawn nsenter --net="/run/netns/$1" iperf3 --server --interval 0 --port "${@:2}" >/dev/null
	eventually listening "$1" "$2" $!
}

# upload [IPERF3-OPTION...]: TCP from the client to the server, saved as `$tcp`.
upload() {
	serve server 5201 --one-off
	save tcp at client iperf3 --client $server --json --interval 0 "$@"
}

# A G.711 call, and a source that floods a 10 Mbit/s link.
voice='constant rate 86kbit size 214 name voice'
flood='constant rate 14mbit flows 4 name flood'

# protects KBIT MS [PROBE-OPTION...] SOURCE...: the sources overload a link of that
# rate. It must be kept full, and the one called "voice" must arrive within the delay.
protects() {
	probe --duration 500ms --warmup 100ms --bandwidth "$1kbit" --delay $(($2 * 1000 + slack))us "${@:3}"
	expect 'source("voice") | .lost + .late + .reordered == 0' 'source("voice").received > 0' \
		".pace | off($1 * 125) <= 0.005 + \$loose"
}
