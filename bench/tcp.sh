# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# Measuring the cost of bulk TCP. Source bench/lib.sh first.
#
# One iperf3 flow keeps the one processor busy, through a shaper that is set far above it. The
# nanoseconds that a kB takes are then its instructions, those of both ends included.

# shellcheck source=tests/common/network.sh
. tests/common/network.sh

# The client sends single packets, as a cable would bring them, and the router's GRO joins them.
tcp_init() {
	chrt --other --pid 0 $$
	sysctl -qw net.ipv6.conf.default.disable_ipv6=0 net.ipv4.ip_forward=1
	link_host client lan 192.0.2 2001:db8:1
	link_host server wan 198.51.100 2001:db8:2
	at client ethtool -K eth0 tso off >/dev/null
	ethtool -K lan gro on
	cp "$(command -v iperf3)" /tmp/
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
