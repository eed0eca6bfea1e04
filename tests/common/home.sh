# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2016,SC2034,SC2154
# Two hosts at home that contend for 4 Mbit/s. Source it after `on_router`.

# By the version of IP. Nobody has these addresses, so what is sent to them ends at the client.
busy=([4]=192.0.2.100 [6]=2001:db8:1::100)
modest=([4]=192.0.2.101 [6]=2001:db8:1::101)
# Beyond the server, and followed by a number.
far=([4]=203.0.113. [6]=2001:db8:3::)
for host in "${busy[4]}" "${modest[4]}"; do
	ip neighbour add "$host" lladdr 02:00:00:00:00:02 dev lan
done
ip neighbour add "${busy[6]}" lladdr 02:00:00:00:01:00 dev lan
ip neighbour add "${modest[6]}" lladdr 02:00:00:00:01:01 dev lan

# bulk NAME VERSION SOURCE DESTINATION [WORD...]: adds a source to `sources`. It would fill the link,
# and CoDel marks its packets rather than drop them.
sources=()
bulk() {
	sources+=("constant rate 4mbit size 1000 ecn ect0 wrap ipv$2 src $3 dst $4 name $1 ${*:5}")
}

# uploads VERSION, downloads VERSION: the busy host has three peers, and the modest host one.
uploads() {
	local peer
	for peer in 1 2 3; do bulk "busy$peer" "$1" "${busy[$1]}" "${far[$1]}$peer"; done
	bulk modest "$1" "${modest[$1]}" "${far[$1]}4"
	from=client/eth0 to=server/eth0
}

downloads() {
	local peer
	for peer in 1 2 3; do bulk "busy$peer" "$1" "${far[$1]}$peer" "${busy[$1]}"; done
	bulk modest "$1" "${far[$1]}4" "${modest[$1]}"
	from=server/eth0 to=client/eth0
}

# modest_gets PART: sends the sources. The modest host has this part of what the bulk ones get.
modest_gets() {
	save probe intime-probe --from "$from" --to "$to" --warmup 150ms --measure 300ms "${sources[@]}"
	save rates query '[.sources[] | select(.name | test("busy|modest")).rate] | add'
	expect '$rates > 350000' "source(\"modest\").rate / \$rates - $1 | fabs <= 0.04 + \$loose"
}

# shape_arrivals DEVICE [OPTION...]: adq on an IFB, ifb0, that gets all that the device receives.
shape_arrivals() {
	add_link ifb0 up type ifb
	shape dev ifb0 adq bandwidth 4mbit "${@:2}"
	redirect "$1" ifb0
}

# firewall HOOK TYPE RULE...: a chain of the table `home`, until the test ends.
firewall() {
	local rule priority=0
	[ "$1" != prerouting ] || priority=-100
	nft add table ip home
	defer nft delete table ip home
	nft "add chain ip home $1 { type $2 hook $1 priority $priority; }"
	for rule in "${@:3}"; do nft "add rule ip home $1 $rule"; done
}
