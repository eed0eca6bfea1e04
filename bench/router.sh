# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# Measuring traffic that the guest routes. Source bench/lib.sh and bench/trace.sh first.
#
# One flow of TCP or UDP keeps the one processor busy, through a shaper that is set far above it. The
# nanoseconds that a kB takes are then its instructions, those of both ends included.

# shellcheck source=tests/common/network.sh
. tests/common/network.sh

# The client sends single packets, as a cable would bring them, and the router's GRO joins them.
router_init() {
	[ ! -e /run/netns/client ] || return 0
	chrt --other --pid 0 $$
	sysctl -qw net.ipv6.conf.default.disable_ipv6=0 net.ipv4.ip_forward=1
	link_host client lan 192.0.2 2001:db8:1
	link_host server wan 198.51.100 2001:db8:2
	at client ethtool -K eth0 tso off tx-udp-segmentation off >/dev/null
	ethtool -K lan gro on rx-udp-gro-forwarding on
	cp "$(command -v iperf3)" /tmp/
}

# household 'NAME [OPTION...]': traces twenty hosts, which together offer 103% of the line. Six are in
# calls with voice and video, of which two are marked. Six play games, and eight upload, two by QUIC.
household() {
	local words host sources=() each=ip_forward
	read -ra words <<<"$1"
	for host in {10..15}; do
		sources+=({'encoder rate 2mbit','constant rate 64kbit size 160'}" rtp src 192.0.2.$host")
	done
	for host in 0 2; do
		sources[host]+=' dscp AF41' sources[host + 1]+=' dscp EF'
	done
	for host in {16..21}; do
		sources+=("poisson rate 150kbit size 100-300 src 192.0.2.$host")
	done
	sources+=("poisson rate 11100kbit flows 2 wrap tcp src 192.0.2."{22..27})
	sources+=("poisson rate 11100kbit size 1294 src 192.0.2."{28..29})

	ethtool -K lan gro off
	ip address add 203.0.113.2/24 dev d0
	nft 'table ip home { chain out { type nat hook postrouting priority 100; oif d0 masquerade; }; }'
	# The probe's TCP has no handshake and no checksum.
	sysctl -qw net.netfilter.nf_conntrack_{checksum=0,tcp_be_liberal=1}
	qdisc "${words[0]}" 100000 "${words[@]:1}"
	trace "${words[0]}" 15000 5000
	intime-probe --from client/eth0 --to server/eth0 --duration 2200ms --linger 1ms "${sources[@]}" >/dev/null
	answer "household-${words[0]}"
	nft delete table ip home
	ip address flush dev d0
	ethtool -K lan gro on
}

# tcp_cost 'NAME [OPTION...]' [client]: from this machine, or from the client through it.
tcp_cost() {
	local device=wan words run
	read -ra words <<<"$1"
	qdisc "${words[0]}" 100000000 "${words[@]:1}"
	# The first run brings the programs into memory.
	for run in '--bitrate 20M' ''; do
		at server /tmp/iperf3 --server --one-off >/dev/null &
		until [ -n "$(at server ss -Hltn sport = 5201)" ]; do
			sleep 0.05
		done
		# shellcheck disable=SC2086
		${2:+at "$2"} /tmp/iperf3 --client "$server" --time 1 $run --json >/tmp/tcp.json
		wait $!
	done
	jq '.end.sum_received | .seconds * 1e12 / .bytes | round' /tmp/tcp.json
}

# udp_cost 'NAME [OPTION...]' [client]
udp_cost() {
	local device=wan words segments costs=()
	read -ra words <<<"$1"
	qdisc "${words[0]}" 100000000 "${words[@]:1}"
	for segments in 40 10; do
		costs+=("$(${2:+at "$2"} intime-probe datagrams quic "server/$server" $segments 500)")
	done
	echo "${costs[0]}, ${costs[1]}"
}
