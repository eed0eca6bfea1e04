#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The discipline of docs/internals/writing-a-discipline.md runs in the kernel.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened

# tc has no plugin for it and so can give it no options. A parent paces it.
expedites() {
	insmod "$INTIME_MODULE_DIR/sch_expedite.ko"
	defer rmmod sch_expedite
	shape tbf rate 10mbit burst 1600 limit 1
	tc qdisc add dev wan parent 1:1 handle 2: expedite
	probe --duration 500ms --bandwidth 10mbit "$voice dscp EF" "$flood"
	expect 'source("voice").lost == 0' 'source("voice").delay.max < 4000 + $slack' \
		'source("flood").lost > 0' 'source("flood").delay.max | off(121000) <= 0.1 + $loose'
}

check 'expedite puts a call before a flood' expedites
finish
