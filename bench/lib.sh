# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# Measuring a qdisc's cost per packet, in the guest under the instruction clock.
#
# pktgen offers packets to a dummy device as fast as the one processor can make
# them. The time between two packets, in nanoseconds, is then the instructions
# that each takes.

readonly PKTGEN=/proc/net/pktgen
declare -A baseline
device=d0 size=200

bench_init() {
	modprobe -a dummy pktgen sch_{tbf,hfsc,htb,fq_codel,cake} cls_u32
	sysctl -qw net.ipv6.conf.default.disable_ipv6=1
	ip link add d0 up type dummy
	# pktgen then stands still while this shell reads its counters.
	chrt --fifo --pid 1 $$
	mkfifo /tmp/never
	exec {never}<>/tmp/never
	local traffic
	for traffic in one three; do
		measure "$([ $traffic = one ] && echo 02 || echo 'b8 90 02')"
		baseline[$traffic]=$period
	done
}

# Sleeps without starting a process, which would be counted.
pause() {
	read -rt "$1" -u "$never" || true
}

# qdisc NAME KBIT [OPTION...]: puts a shaper of this rate on the `device`.
qdisc() {
	tc qdisc del dev "$device" root 2>/dev/null || true
	add_qdisc "$@"
}

# add_qdisc NAME KBIT [OPTION...]: one without classes of its own may have a `parent`.
add_qdisc() {
	local name=$1 rate=${2}kbit add="qdisc add dev $device" class="class add dev $device parent 1:"
	local part=$(($2 / 4))kbit
	shift 2
	case $name in
	none) ;;
	tbf) echo "$add root tbf rate $rate burst 64kb limit 200kb" ;;
	hfsc)
		echo "$add root handle 1: hfsc default 3
			$class classid 1:9 hfsc ls rate $rate ul rate $rate
			${class}9 classid 1:1 hfsc rt rate $part ${borrows:+ls rate $part}
			${class}9 classid 1:2 hfsc ls rate $part
			${class}9 classid 1:3 hfsc ls rate $part
			filter add dev $device parent 1: protocol ip u32 match ip dsfield 0xb8 0xfc flowid 1:1
			filter add dev $device parent 1: protocol ip u32 match ip dsfield 0x90 0xfc flowid 1:2"
		;;
	htb)
		echo "$add root handle 1: htb default 1
			$class classid 1:1 htb rate $rate burst 64kb cburst 64kb quantum 1514
			$add parent 1:1 fq_codel"
		;;
	cake) echo "$add ${parent:-root} cake bandwidth $rate diffserv4 $*" ;;
	*) echo "$add ${parent:-root} $(line "$name") bandwidth $rate $*" ;;
	esac | tc -batch -
}

# line NAME: the words for one of our qdiscs. `adq` is the default line, and `adq-contract` has the
# papers' single contract, as a line does that gives `delay` or `burst`.
line() {
	echo "${1/-contract/ video_delay off}"
}

# start 'TOS...' [FLOWS]: packets with each of these bytes in turn, from so many `hosts`. pktgen
# takes turns only among streams that have a delay.
start() {
	local tos setting delay=0 last=$((${hosts:-1} - 1))
	[[ $1 != *' '* ]] || delay=1
	echo rem_device_all >$PKTGEN/kpktgend_0
	for tos in $1; do
		echo "add_device d0@$tos" >$PKTGEN/kpktgend_0
		for setting in "xmit_mode queue_xmit" "count 0" "pkt_size $size" "dst 192.0.2.1" "tos $tos" \
			"src_min 198.18.0.0" "src_max 198.18.$((last / 256)).$((last % 256))" \
			"udp_src_min 1000" "udp_src_max $((1000 + ${2:-64}))" "flag NO_TIMESTAMP" "delay $delay" \
			"skb_priority ${priority:-0}"; do
			echo "$setting" >"$PKTGEN/d0@$tos"
		done
	done
	echo start >$PKTGEN/pgctrl &
	generator=$! offered=0
	until ((offered)); do
		pause 0.005
		count_offered
	done
}

stop() {
	echo stop >$PKTGEN/pgctrl
	wait "$generator"
}

# Sets "offered" to the packets that pktgen has made.
count_offered() {
	local file
	offered=0
	for file in "$PKTGEN"/d0@*; do
		[[ $(<"$file") =~ pkts-sofar:\ ([0-9]+)\ +errors:\ ([0-9]+) ]]
		offered=$((offered + BASH_REMATCH[1] + BASH_REMATCH[2]))
	done
}

# window 'TOS...' [SECONDS]: while pktgen runs, sets
#   period  nanoseconds from one offered packet to the next
#   cost    that, less the period of a device with no queue
#   load    offered packets, as a percentage of those sent
window() {
	local kind=one before began ended sent=/sys/class/net/d0/statistics/tx_packets
	[[ $1 != *' '* ]] || kind=three
	count_offered
	before=("$offered" "$(<$sent)") began=$EPOCHREALTIME
	pause "${2:-0.15}"
	ended=$EPOCHREALTIME sent=$(($(<$sent) - before[1]))
	count_offered
	offered=$((offered - before[0]))
	period=$(((${ended/./} - ${began/./}) * 1000 / offered))
	cost=$((period - ${baseline[$kind]:-0}))
	load=$((offered * 100 / (sent > 0 ? sent : 1)))
}

# measure 'TOS...' [FLOWS [WARM-UP-SECONDS]]
measure() {
	start "$1" "${2:-64}"
	pause "${3:-0.02}"
	window "$1"
	stop
}

# The rate that pktgen loads to PERCENT when a packet takes `period`.
rate_for() {
	echo $((size * 8000000 * 100 / $1 / period))
}

# loaded PERCENT 'TOS...' FLOWS NAME [OPTION...]: measures at this load, with the queues as
# full as they get. How fast pktgen runs depends on the qdisc's cost, and that on the rate,
# so this homes in, from a rate that is too low.
loaded() {
	# HFSC's real-time class must be able to fill the link, as the others' can.
	local percent=$1 traffic=$2 flows=$3 name=$4 try borrows=1
	shift 4
	period=$((baseline[one] + 8000))
	for try in 1 2 3 4 5; do
		kbit=$(rate_for "$percent")
		fill "$traffic" "$flows" "$name" "$@"
		window "$traffic" "$([ $try = 1 ] && echo 0.03 || echo 0.15)"
		tc qdisc del dev d0 root
		stop
		((try == 1 || load > percent + percent / 40 || load < percent - percent / 40)) || return 0
	done
}

# fill 'TOS...' FLOWS NAME [OPTION...]: starts pktgen into a link of `kbit`. For the first
# `prefill` seconds, one of our qdiscs sends next to nothing.
fill() {
	qdisc "$3" "$kbit" "${@:4}"
	start "$1" "$2"
	if [ -n "${prefill:-}" ]; then
		tc qdisc change dev d0 root "$3" bandwidth 20mbit
		pause "$prefill"
		tc qdisc change dev d0 root "$3" bandwidth "${kbit}kbit"
	fi
	pause 0.08
}
