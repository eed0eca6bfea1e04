#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The simulator and the kernel give each class the same throughput on the same schedule.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
loosened
duration=$(scaled 3s 1s)

# agree QDISC SOURCE...: compares the bytes that each class has sent once the
# queues are empty, and each source's rate at the far end while it was sending.
agree() {
	local qdisc source class index=0 sources=() claims=()
	read -ra qdisc <<<"$1 bandwidth 10mbit"
	for source in "${@:2}"; do
		sources+=(--source "$source")
		claims+=(".sources[$index].rate | off(\$sim.sources[$index].throughput) <= 0.01 + \$loose")
		index=$((index + 1))
	done
	save sim intime sim "${qdisc[@]}" "${sources[@]}" --duration "$duration" --json
	shape "${qdisc[@]}"
	probe --duration "$duration" --bandwidth 10mbit "${@:2}"
	stats
	for class in $(query '$sim.classes | keys[]'); do
		claims+=("\$qdisc.classes.$class.bytes | off(\$sim.classes.$class.bytes) <= 0.01 + \$loose")
	done
	expect '$qdisc.qlen == 0' '[$sim.classes[].drops] | add > 0' "${claims[@]}"
}

video='mpeg flows 12 access 10mbit dscp EF'
bulk='poisson rate 8mbit size 500-1514 flows 8'

check "adq" agree 'adq rate 3mbit burst 3000' "$video" "$bulk"
check "adq, scheduler scf" agree 'adq rate 3mbit burst 3000 scheduler scf besteffort fifo' "$video" "$bulk"
# A microsecond can decide who gets a ticket, and what follows differs by a few packets. They must be
# few beside the total.
duration=$(scaled 12s 1s) check "ticket" agree 'ticket rate 3mbit burst 3000 limit 64' "$video" "$bulk"
check "drrpp" agree drrpp \
	'mpeg flows 4 access 10mbit dscp EF' 'constant rate 1mbit size 300 dscp AF42' "$bulk"
check "rio" agree rio 'poisson rate 3mbit size 500 dscp AF11' \
	'poisson rate 3mbit size 500 dscp AF12' 'poisson rate 8mbit size 500 dscp AF13'
finish
