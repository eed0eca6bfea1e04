#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Requests that our plugin would never write.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp rio}"

# Attributes as intime-netlink takes them, and the words of their refusal.
faults=(
	'raw:01|not a row of netlink attributes'
	'raw:00000000|not a row of netlink attributes'
	'raw:ff000400aabbccdd|not a row of netlink attributes'
	'4=125000 raw:0c00|not a row of netlink attributes'
	'4:|attribute 4 must hold 8 bytes'
	'4:01020304|attribute 4 must hold 8 bytes'
	'4:010203040506070809|attribute 4 must hold 8 bytes'
	'2:01|attribute 2 must hold 8 bytes'
	'4=125000 4=125000|bandwidth is given twice'
	'15=1000 16=1|rate is given twice'
	'0=1|attribute 0 is unknown'
	'4=125000 63=1|attribute 63 is unknown'
	'32772=125000|attribute 32772 is unknown'
	'4=0|bandwidth must be from 8Kbit to 4Tbit'
	'4=18446744073709551615|bandwidth must be from 8Kbit to 4Tbit'
	'6=9223372036854775808|overhead must be from -64 to 256'
	'8=3|framing must be one of'
	'11=4294967296|at most 32 bits'
	'12=1073741825|memlimit must be from'
)

malformed() {
	local fault before verb
	for verb in add change; do
		[ $verb = add ] || shape "$1" bandwidth 5mbit
		before=$(tc qdisc show dev wan)
		mapfile -t said < <(intime-netlink send wan $verb "$1" "${faults[@]%|*}")
		for fault in "${!faults[@]}"; do
			[[ ${said[fault]} = "error 22: "*"${faults[fault]#*|}"* ]] ||
				fail "$verb ${faults[fault]}: ${said[fault]}"
		done
		[ "$(tc qdisc show dev wan)" = "$before" ]
	done
}

# No TCA_OPTIONS at all, an empty one, and one with only what is to be ignored.
missing() {
	local options
	for options in none '' '1: 1:00 3=7 2=18446744073709551615'; do
		[ "$(intime-netlink send wan add "$1" "$options")" = ok ]
		[ "$(intime-netlink send wan change "$1" "$options")" = ok ]
		stats
		tc qdisc del dev wan root
		expect '$qdisc.options.bandwidth == 1.25e9'
	done
}

# Each option at and beyond its limits, in random company, while packets flow.
extreme() {
	local tries
	tries=$(scaled 1500 300)
	shape "$1" bandwidth 5mbit
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 60s >/dev/null \
		'poisson rate 500kbit size 64-1514 flows 4 dscp '{EF,AF42,0}
	save outcome intime-netlink extremes wan "$1" "$tries" "${SEED:-1}"
	stats
	expect "\$outcome.accepted > $tries / 10" "\$outcome.refused > $tries / 10" '$qdisc.packets > 50'
	[ "$(intime-netlink send wan change "$1" '2=18446744073709551615')" = ok ]
	eventually is_empty
}

is_empty() {
	[[ $(tc -s qdisc show dev wan) = *'backlog 0b 0p'* ]]
}

check_each 'short, repeated, unknown and out-of-range attributes are refused by name' malformed
check_each 'missing options mean the defaults' missing
check_each 'extreme options under traffic' extreme
finish
