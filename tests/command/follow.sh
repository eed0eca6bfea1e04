#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `intime follow` on a line that moves, with the kernel's own TCP. tools/follow/tests has many more lines.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"
# shellcheck source=tests/common/line.sh
. "$tests/common/line.sh"

requests() {
	icmp "$1" IcmpInEchos IcmpInTimestamps Icmp6InEchos
}

# uploads QDISC ADDRESS
uploads() {
	lines 2mbit 20mbit
	tunnel 4
	shape "$1" bandwidth 5mbit
	follow wan
	transfer "$2" 5201
	sleep 3
	line up 4mbit
	sleep 4
	measure 2
	expect '$up > 3400' '$ping < 50'
	line up 2mbit
	sleep 1.5
	measure 2
	expect '$up > 1650' '$ping < 70'
	intime top --once --interval 10ms >"$tmp/top"
	grep -A3 '^wan  following the upload' "$tmp/top" |
		grep -cE 'rate +[12]\.[0-9]+Mbit|delay .*s beyond the router|moved .*s ago: (a|the) (queue|line)' | grep -x 3
	intime metrics | tee "$tmp/metrics" | promtool check metrics
	grep -cE '^intime_follow_(rate|delay|reason.*"(queue|drained|room)".* 1$)' "$tmp/metrics" | grep -x 3

	stop "$follower"
	has_kbit 5000 5000
	[[ $(tc qdisc show dev wan) = "qdisc $1 1: root"* ]]
	ip link set lan down
	defer restore_lan
	follow wan
	eventually has_kbit 1500 3600
}

restore_lan() {
	ip link set lan up
	ip address replace 2001:db8:1::1/64 dev lan nodad
	ip neighbour replace 192.0.2.2 lladdr 02:00:00:00:00:02 dev lan
	ip neighbour replace 2001:db8:1::2 lladdr 02:00:00:00:00:02 dev lan
}

# in_a_tunnel VERSION QDISC [OPTION...]: downloads fall, while uploads go on.
in_a_tunnel() {
	local before
	lines 2mbit 4mbit
	tunnel "$1"
	shape "$2" bandwidth 1800kbit
	shape_downloads "$2" bandwidth 3600kbit ingress
	before=$(requests far)
	follow wan --download ifb-wan "${@:3}"
	transfer 10.9.0.2 5201
	transfer 10.9.0.2 5202 --reverse
	sleep 3
	line down 2mbit
	sleep 3
	save reached echo $(($(requests far) - before))
	# With both directions full, the tail of fewer pings than this is a matter of chance.
	measure 8
	expect '$up > 1400' '$down > 1500' '$ping < 110' "\$reached $( (($# > 2)) && echo '> 20' || echo '== 0')"
}

downloads() {
	lines 2mbit 3mbit
	tunnel 4
	shape_downloads "$1" bandwidth 10mbit ingress
	follow wan --download ifb-wan
	transfer $far 5201 --reverse
	sleep 7
	measure 4
	expect '$down > 2600' '$ping < 70'
}

a_slow_server_and_a_new_route() {
	lines 5mbit 20mbit
	tunnel 4
	tc -n core -batch - <<-END
		qdisc add dev onward root handle 1: prio bands 2 priomap 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0
		qdisc add dev onward parent 1:2 netem delay 100ms rate 1mbit
		filter add dev onward parent 1: protocol ip u32 match ip dst 203.0.113.3 flowid 1:2
	END
	defer tc -n core qdisc del dev onward root
	shape adq bandwidth 4500kbit
	follow wan
	transfer 203.0.113.3 5202
	sleep 5
	has_kbit 4000 6000
	transfer $far 5201
	sleep 3
	measure 3
	expect '$up > 4400' '$ping < 50'
	round_trip 70ms
	sleep 2
	measure 4
	expect '$up > 4200' '$ping < 100'
}

no_signal() {
	lines 3mbit 20mbit
	tunnel 4
	shape adq bandwidth 2500kbit
	follow wan
	transfer 10.9.0.2 5201
	sleep 6
	at core nft 'table ip mute { chain out { type filter hook output priority 0; ip protocol icmp drop; }; }'
	defer at core nft delete table ip mute
	sleep 10
	has_kbit 2400 3100
	intime metrics | grep 'reason="silence"} 1'
}

idle_and_killed() {
	lines 2mbit 20mbit
	shape adq bandwidth 10mbit
	follow wan --max 3mbit --probe $far
	eventually has_kbit 3000 3000
	sleep 10
	stats
	expect '$qdisc.packets <= 2'
	refused 'another "intime follow" is following wan' intime follow wan
	kill -KILL "$follower"
	wait "$follower" || true
	has_kbit 3000 3000
	follow wan
	sleep 1
	stop "$follower"
	has_kbit 10000 10000
}

others_change_it() {
	rm -rf /var/lib/intime
	shape adq bandwidth 10mbit
	follow wan --max 1mbit
	eventually has_kbit 1000 1000
	tc qdisc change dev wan root adq bandwidth 700kbit
	sleep 1
	has_kbit 700 700
	tc qdisc replace dev wan root handle 2: fq_codel
	sleep 1
	[[ $(tc qdisc show dev wan) = 'qdisc fq_codel 2:'* ]]
	tc qdisc replace dev wan root handle 3: cake nat
	eventually has_kbit 1000 1000
	stop "$follower"
	[[ $(tc qdisc show dev wan) = 'qdisc cake 3: '*' unlimited '*' nat '* ]]
}

from_the_file() {
	local file=$tmp/intime.toml round
	printf '%s\n' '[interface.ppp9]' 'upload = "adq"' 'download = "drrpp"' 'follow.max = "4mbit"' >"$file"
	follow --file "$file"
	defer ip link del ifb-ppp9
	for round in 1 2; do
		sleep 1
		((round == 1)) || ip link del ppp9
		add_link ppp9 up type dummy
		intime apply "$file"
		eventually has_kbit 4000 4000 ppp9
		eventually has_kbit 4000 4000 ifb-ppp9
	done
	intime apply "$file" | grep -x 'ppp9: nothing to change'
	stop "$follower"
	has_kbit 10000 10000 ppp9
	has_kbit 10000 10000 ifb-ppp9
}

mistakes() {
	refused 'there is no interface "nowhere"' intime follow nowhere
	refused 'wan has no qdisc to follow' intime follow wan
	shape dev lan fq_codel
	refused 'the root qdisc of lan is fq_codel' intime follow lan
	shape adq bandwidth 5mbit unshaped
	refused 'the adq of wan is unshaped' intime follow wan
	refused 'there is no interface "ifb-wan"' intime follow wan --download ifb-wan
	refused 'min 2Mbit is above max 1Mbit' intime follow wan --min 2mbit --max 1mbit
	refused 'expected a rate' intime follow wan --min fast
	refused 'expected the IPv4 or IPv6 address' intime follow wan --probe somewhere
	refused 'needs root' setpriv --reuid 1000 intime follow wan
	: >"$tmp/empty.toml"
	intime follow --file "$tmp/empty.toml" 2>&1 | grep 'no interface with follow'
}

# The guest's clock counts instructions, so this is the part of them that the follower runs.
is_cheap() {
	local before after began bytes
	lines 100mbit 100mbit
	line up 100mbit 16000 3000000
	shape adq bandwidth 90mbit
	follow wan
	transfer $far 5201 --parallel 4 --length 128k
	sleep 2
	began=$EPOCHREALTIME
	read -r before _ <"/proc/$follower/schedstat"
	bytes=$(carried up)
	sleep 2
	read -r after _ <"/proc/$follower/schedstat"
	save percent jq -n "($after - $before) / 1e7 / ($EPOCHREALTIME - $began)"
	save mbit jq -n "($(carried up) - $bytes) / 125000 / ($EPOCHREALTIME - $began)"
	save kb awk '/VmHWM/ { print $2 }' "/proc/$follower/status"
	expect '$percent < 2' '$mbit > 88' '$kb < 8000'
}

check 'adq: uploads are followed, shown, put back and remembered' uploads adq $far
extra check 'drrpp: uploads are followed, over IPv6' uploads drrpp $far6
extra check 'cake: uploads are followed' uploads cake $far
extra check 'adq: downloads are followed' downloads adq
check 'cake: in a tunnel, the directions are told apart and the far host is not probed' in_a_tunnel 4 cake
extra check 'adq: the same over IPv6' in_a_tunnel 6 adq
extra check 'adq: the same with a named host' in_a_tunnel 4 adq --probe $far
extra check 'a slow server and a new route cost little' a_slow_server_and_a_new_route
extra check 'with no signal, it keeps the last good rate' no_signal
check 'an idle line gets no probe, and a killed follower is succeeded' idle_and_killed
check 'it takes up a new bandwidth, and replaces no qdisc' others_change_it
check 'it follows what the file names, as that comes and goes' from_the_file
check 'mistakes get words' mistakes
extra check 'at 100 Mbit/s it takes under 2% of the processor and 8 MB' is_cheap
finish
