#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# A qdisc outlives its Registration: see tests/fleeting. In the debug guest, KASAN watches too.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# Makes a qdisc, upon which the module drops its Registration, and uses its operations.
outlive() {
	eventually tc qdisc add dev wan root handle 1: fleeting
	sleep 0.5
	refused 'kind is unknown' tc qdisc add dev lan root fleeting
	# Tables that had been freed would now be used for something else.
	modprobe -r sch_intime
	modprobe sch_intime
	probe --duration 20ms "$voice"
	expect '.total.lost == 0' '.total.sent > 0'
	[ "$(tc class show dev wan | grep -c '^class fleeting')" = 3 ]
	set_mtu 1400
	set_mtu 1500
}

dropped_early() {
	local loading
	cp "$INTIME_MODULE_DIR/sch_fleeting.ko" "$tmp/"
	insmod "$tmp/sch_fleeting.ko" &
	loading=$!
	eventually test -e /sys/module/sch_fleeting/initstate
	outlive
	# If loading now failed, the module would be freed under the qdisc.
	[ "$(</sys/module/sch_fleeting/initstate)" = coming ]
	tc qdisc del dev wan root
	wait $loading
	outlive
	refused 'in use' rmmod sch_fleeting
	tc qdisc del dev wan root
	rmmod sch_fleeting
}

check 'a registration is dropped while its qdisc is in use' dropped_early
finish
