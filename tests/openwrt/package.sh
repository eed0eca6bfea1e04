#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# What the OpenWrt package installs, under BusyBox's ash and with no tc or ip: the script for
# sqm-scripts, the service and hotplug. sqm-scripts and procd are stood in for.
#
# INTIME_PACKAGE names a tree that tests/openwrt/feed has built, to use in place of dist/.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/apply.sh
. "$tests/common/apply.sh"
on_router "$@"
file=/etc/intime.toml bin=/run/openwrt/bin service=/etc/init.d/intime

# In this suite's own mounts, as OpenWrt has it.
set -e
mkdir -p $bin
busybox mount -t tmpfs none /run/openwrt
mkdir -p $bin /run/openwrt/{etc,var/lib,lib}
cp -a /etc/. /run/openwrt/etc
ln -s /run/openwrt /run/openwrt/var/run
if [ -n "${INTIME_PACKAGE:-}" ]; then
	cp -R "$INTIME_PACKAGE"/etc /run/openwrt/
	cp "$INTIME_PACKAGE"/usr/lib/sqm/* /run/openwrt/lib/
	cp "$INTIME_PACKAGE"/usr/bin/intime $bin/
else
	mkdir -p /run/openwrt/etc/{init.d,hotplug.d/iface}
	cp dist/intime.toml /run/openwrt/etc/
	cp dist/openwrt/intime/files/intime.init /run/openwrt$service
	cp dist/openwrt/intime/files/intime.hotplug /run/openwrt/etc/hotplug.d/iface/20-intime
	cp dist/sqm/* /run/openwrt/lib/
	cp "$(command -v intime)" $bin/
fi
cp "$tests/openwrt/rc.common" /run/openwrt/etc/
for applet in sh cat grep kill ln mkdir printf rm sed tr; do
	ln -s "$(command -v busybox)" $bin/$applet
done
# `intime` also looks in /sbin.
for program in tc ip; do
	printf '#!/bin/sh\nexit 1\n' >$bin/$program
done
printf '#!/bin/sh\nwhile read -r line; do echo "$line" >&2; done\n' >$bin/logger
chmod +x $bin/{tc,ip,logger}
sed -i -e "1s|/bin/sh|$bin/sh|" -e "s|/usr/bin/intime|$bin/intime|" /run/openwrt$service
busybox mount -o bind /run/openwrt/etc /etc
busybox mount -o bind /run/openwrt/var /var
bare=$(state)
set +e

on_openwrt() {
	env -i PATH=$bin "$@"
}

# sqm start|stop|cleanup SETTING...: as sqm-scripts calls a script.
sqm() {
	on_openwrt IFACE=wan SQM_STATE_DIR=/var/run QDISC=fq_codel LINKLAYER=none OVERHEAD=0 STAB_MPU=0 \
		ZERO_DSCP_INGRESS=1 IGNORE_DSCP_INGRESS=1 "${@:2}" sh -c '
			sqm_warn() { echo "WARNING: $*" >&2; }
			sqm_error() { echo "ERROR: $*" >&2; }
			. /run/openwrt/lib/intime.qos && sqm_$0' "$1"
}

# has DEVICE WORDS: the kernel has these in a line for it. A router's tc could not tell.
has() {
	on_openwrt intime init --dry-run --interface "$1" >"$tmp/running"
	[[ $(<"$tmp/running") = '# Carried over from adq'*"$2"* ]] || fail "$(<"$tmp/running")"
}

sqm_keeps_the_line() {
	defer strip_router
	sqm start UPLINK=900 DOWNLINK=16000 LINKLAYER=atm OVERHEAD=44 STAB_MPU=96 \
		EQDISC_OPTS='nat dual-srchost diffserv4 ack-filter overhead 40' 2>"$tmp/said"
	diff /dev/null "$tmp/said"
	has wan 'upload = "adq bandwidth 900Kbit overhead 40 mpu 96b atm isolate dual-srchost ack-filter"'
	has wan 'download = "adq bandwidth 16Mbit overhead 44 mpu 96b atm realtime none excess none detect ingress wash"'
	line_is_open
	on_openwrt intime metrics ifb-wan | grep '^intime_sent_packets_total.* 1$'
	sqm stop
	same_state "$bare"
	sqm start UPLINK=0 DOWNLINK=5000 IQDISC_OPTS='fwmark 3' 2>&1 | grep '^WARNING: intime: Not carried over'
	[[ $(tc qdisc show dev wan) != *adq* ]]
	sqm cleanup
	same_state "$bare"
}

sqm_logs_a_mistake() {
	refused 'ERROR: intime: adq: unknown option "ack-fliter"; did you mean' \
		sqm start UPLINK=900 DOWNLINK=16000 IQDISC_OPTS=ack-fliter
	refused 'ERROR: intime: /var/run/wan.intime.conf: bad UPLINK "9 mbit"' sqm start UPLINK='9 mbit' DOWNLINK=0
	same_state "$bare"
	sqm stop
}

sqm_stops_after_the_link_has_gone() {
	ip link add pppoe-wan type dummy
	sqm start IFACE=pppoe-wan UPLINK=900 DOWNLINK=16000
	ip link del pppoe-wan
	sqm stop IFACE=pppoe-wan
	same_state "$bare"
}

ifup() {
	on_openwrt ACTION=ifup INTERFACE=wan DEVICE=pppoe-wan sh -c '. /etc/hotplug.d/iface/20-intime'
}

# Prints the process of `intime follow`, which must be running.
follower() {
	local pid
	pid=$(</var/run/instance.pid)
	[[ $(tr '\0' ' ' <"/proc/$pid/cmdline") = */'intime follow ' ]] || fail "$(</var/run/instance.log)"
	echo "$pid"
}

the_service() {
	local first
	defer rm -r /etc/rc.d
	defer on_openwrt $service stop
	on_openwrt intime init --yes
	on_openwrt $service enabled
	has wan 'download = "adq'
	sleep 1
	first=$(follower)
	on_openwrt $service reload
	[ "$(follower)" = "$first" ]

	echo 'uplaod = "adq"' >>$file
	refused 'did you mean "upload"' on_openwrt $service reload
	[ "$(follower)" = "$first" ]
	printf '%s\n' '[interface.wan]' 'upload = "adq bandwidth 7mbit" # follow = true' 'download = "adq bandwidth 9mbit"' >$file
	on_openwrt $service restart
	[ ! -e /var/run/instance.pid ]
	has wan 'upload = "adq bandwidth 7Mbit"'
	on_openwrt $service stop
	same_state "$bare"
}

# sqm is enabled and has not started, so there is nothing to stop.
init_turns_sqm_off() {
	defer rm -r /etc/rc.d /etc/config $bin/uci
	defer on_openwrt $service stop
	printf '#!/bin/sh\necho "$*" >>/var/run/uci\n' >$bin/uci
	chmod +x $bin/uci
	mkdir /etc/config
	printf 'config queue\n\toption %s\n\toption enabled 1\n\toption upload %s\n\toption download 0\n' \
		"interface 'lan'" 1000 "interface 'wan'" 2000 >/etc/config/sqm
	on_openwrt intime init <<<y
	has wan 'upload = "adq bandwidth 2Mbit"'
	[ "$(</var/run/uci)" = $'set sqm.@[1].enabled=0\ncommit sqm' ]
}

hotplug() {
	defer rm -r /etc/rc.d
	defer ip link del pppoe-wan
	defer on_openwrt $service stop
	printf '%s\n' '[interface.pppoe-wan]' 'upload = "adq bandwidth 7mbit"' 'download = "adq bandwidth 9mbit"' >$file
	on_openwrt $service start
	ip link add pppoe-wan type dummy
	ifup
	[[ $(tc qdisc show) != *adq* ]]
	on_openwrt $service enable
	for _ in 1 2; do
		ip link del pppoe-wan
		ip link add pppoe-wan mtu 1492 type dummy
		ifup
		has pppoe-wan 'upload = "adq bandwidth 7Mbit"'
		has pppoe-wan 'download = "adq bandwidth 9Mbit'
	done
}

check "intime.qos keeps sqm's rates, link layer and overhead, and stops cleanly" sqm_keeps_the_line
check 'a mistake in the settings is logged, and changes nothing' sqm_logs_a_mistake
check 'it leaves nothing of a link that has gone' sqm_stops_after_the_link_has_gone
check 'init starts the service, which runs follow, survives a mistake and stops' the_service
check "init carries over UCI's queue for the interface, and turns only that off" init_turns_sqm_off
check 'hotplug shapes a link each time it connects, if the service is enabled' hotplug
finish
