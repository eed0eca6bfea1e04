#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Each qdisc follows its device, however that is stacked on others, and on little stack.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"

# stack_on LOWER NAME TYPE
stack_on() {
	case $3 in
	vlan) add_link "$2" link "$1" type vlan id 7 ;;
	macvlan) add_link "$2" link "$1" type macvlan ;;
	*) add_link "$2" type "$3" && ip link set "$1" down && ip link set "$1" master "$2" ;;
	esac
	ip link set "$1" up
	ip link set "$2" up
}

# returns COMMAND...: a deadlock under RTNL would hang every later test, so it ends the guest.
returns() {
	local try
	"$@" &
	for ((try = 0; try < 3000; try++)); do
		[ -e /proc/$! ] || { wait $!; return; }
		sleep 0.02
	done
	{ echo "BUG: '$*' hangs" && cat /proc/$!/stack; } >/dev/console
	echo b >/proc/sysrq-trigger
}

# stacked KIND TYPE...: on a dummy, whose own lock is held in its notifiers. With no bandwidth
# given, the qdisc asks the top device for its speed, and that asks those below.
stacked() {
	local kind=$1 device=low type options=()
	add_link low type dummy
	for type in "${@:2}"; do
		stack_on $device "${device}_" "$type"
		device+=_
	done
	case $kind in
	drrpp) options=(variant drr+) ;;
	rio) options=(rate 1kbit) ;;
	esac
	shape dev $device "$kind" "${options[@]}"
	stats $device
	save before query '$qdisc'
	# A bond passes its MTU down, and the others take theirs from below.
	returns ip link set "$([ "$2" = bond ] && echo low_ || echo low)" mtu 1280
	returns ip link set low down
	returns ip link set low up
	returns ip link set low carrier off
	returns ip link set low carrier on
	stats $device
	[ "$(<"/sys/class/net/$device/mtu")" = 1280 ]
	expect '$qdisc.options | .least_delay // .burst < ($before.options | .least_delay // .burst)'
}

new_speed() {
	[ -e /dev/net/tun ] || modprobe tun
	ip tuntap add tap0 mode tap
	defer ip link del tap0
	ethtool -s tap0 speed 100 duplex full
	shape dev tap0 "$1"
	stats tap0
	expect '$qdisc.options.bandwidth == 12500000'
	ethtool -s tap0 speed 10 duplex full
	ip link set tap0 up
	stats tap0
	expect '$qdisc.options.bandwidth == 1250000'

	# A default qdisc can be made inside a notifier, so it too learns the speed afterwards.
	local default=(nsenter --net=/proc/1/ns/net sysctl net.core.default_qdisc)
	defer "${default[@]::3}" "${default[3]}=$("${default[@]}" -n)"
	"${default[@]::3}" "${default[3]}=$1"
	tc qdisc del dev tap0 root
	save qdisc tc -j qdisc show dev tap0
	expect "\$qdisc[0] | [.kind, .options.bandwidth] == [\"$1\", 1250000]"
}

# The excess queue must grow for such packets, so the worker allocates it.
still_charged() {
	local line=(adq bandwidth 10mbit video_delay off)
	save before env COPIES=64 "$tests/common/charged" "${line[@]}"
	save after env COPIES=64 NEW_MTU=65000 "$tests/common/charged" "${line[@]}"
	expect '$after - $before >= 16384'
}

# An IFB passes packets of any size, whatever its MTU.
oversize() {
	set_mtu 9000
	add_link ifb0 up type ifb
	shape dev ifb0 "$1" bandwidth 50mbit
	redirect lan ifb0
	probe --duration 20ms 'constant rate 10mbit size 9014 name long' 'constant rate 2mbit size 1514'
	stats ifb0
	expect '[$qdisc.classes[].oversize] | add == source("long").sent'
	[[ $(intime top --once --interval 10ms ifb0) = *'above the MTU of ifb0'* ]]
	save before query '$qdisc'
	ip link set ifb0 mtu 9000
	probe --duration 20ms 'constant rate 10mbit size 9014'
	stats ifb0
	expect '[$qdisc.classes[].oversize] == [$before.classes[].oversize]'
}

# deepest NAME COMMAND...: saves the most bytes of stack with which any task allocates meanwhile.
deepest() {
	echo 0 >"$tracing/stack_max_size"
	"${@:2}"
	sleep 0.05
	save "$1" cat "$tracing/stack_max_size"
}

# The kernel starts each system call up to 1 kB down the stack, at random. One of many is near the worst.
many_mtus() {
	printf 'link set low mtu %s\n' {1479..1400} | ip -batch -
}

# Each has a new handle, since a change in place would allocate nothing.
many_changes() {
	printf "qdisc replace dev top root handle %s: $1 bandwidth 20mbit\n" {20..99} | tc -batch -
}

shallow() {
	local kind name
	add_link low up type veth peer far
	stack_on low middle bridge
	stack_on middle top macvlan
	mount_tracing
	# Not every kernel has each of these names.
	for name in '__kmalloc*' '__kvmalloc*' 'kmem_cache_alloc*' '__alloc_*' get_page_from_freelist; do
		echo "$name" >>"$tracing/stack_trace_filter" || true
	done
	grep -q get_page_from_freelist "$tracing/stack_trace_filter"
	defer sysctl kernel.stack_tracer_enabled=0
	sysctl -q kernel.stack_tracer_enabled=1
	for kind in cake "${qdiscs[@]}"; do
		printf 'link set %s mtu 1500\n' low top | ip -batch -
		tc qdisc replace dev top root "$kind" bandwidth 10mbit
		deepest mtu many_mtus
		deepest change many_changes "$kind"
		[ "$kind" != cake ] || save cake query '$mtu'
		echo "$kind:"
		# A request has netlink's frames above ours, and must leave a quarter of a 32-bit stack.
		expect '$mtu <= $cake + 1024' '$mtu > 1024' '$change <= 6144'
	done
}

frames_are_checked() {
	local check=(awk -f "$tests/../scripts/kbuild/frames.awk") remarks=("$INTIME_MODULE_DIR"/module.frames/*.codegen.opt.yaml)
	[ -e "$INTIME_MODULE_DIR/frames.checked" ]
	refused 'above FRAME_LIMIT=64' "${check[@]}" limit=64 "${remarks[@]}"
}

check_any 'on a VLAN on a VLAN' stacked vlan vlan
check_any 'a new speed is followed, by a default qdisc too' new_speed
check_any 'packets above the MTU are counted, and top names them' oversize
check 'memory for a new MTU is charged to whoever made the qdisc' still_charged
if ((debug)); then
	note 'debug guest: it has no bridge, bond, macvlan or tracer, and its frames are inflated'
else
	check_any 'on a bridge' stacked bridge
	check_any 'on a VLAN on a bond' stacked bond vlan
	check_any 'on a macvlan on a bridge on a VLAN' stacked vlan bridge macvlan
	check 'a new MTU takes at most 1 kB more stack than under cake' shallow
	check 'the build checks the size of each stack frame' frames_are_checked
fi
finish
