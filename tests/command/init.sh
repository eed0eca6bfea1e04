#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `intime init`: what it carries over, what it turns off, and what it does not touch unasked.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/apply.sh
. "$tests/common/apply.sh"
on_router "$@"

# answering ANSWER [OPTION...]
answering() {
	defer strip_router
	defer sh -c 'rm -f "$0"*' "$file"
	intime init "${@:2}" "$file" <<<"$1"
}

# drafts LINE...: these are the settings that it would write.
drafts() {
	diff <(intime init --dry-run | grep -v '^#') <(printf '%s\n' "$@")
}

# under_cake UPLOAD DOWNLOAD: as sqm-scripts sets it up.
under_cake() {
	defer strip_router
	ip link add ifb4wan up type ifb
	defer ip link del ifb4wan
	tc -batch - <<-END
		qdisc add dev wan root $1
		qdisc add dev ifb4wan root $2
		qdisc add dev wan ingress
		filter add dev wan ingress protocol all prio 10 u32 match u32 0 0 flowid 1:1 \
			action mirred egress redirect dev ifb4wan
	END
}

# both_ways UPLOAD DOWNLOAD: a ping passes an adq of so many bit/s in each direction.
both_ways() {
	line_is_open
	stats
	expect '$qdisc.kind == "adq"' "\$qdisc.options.bandwidth == $1 / 8" '$qdisc.packets == 1'
	stats ifb-wan
	expect '$qdisc.kind == "adq"' "\$qdisc.options.bandwidth == $2 / 8" '$qdisc.packets == 1'
}

from_nothing() {
	answering y >"$tmp/said"
	[[ $(<"$tmp/said") = *"$(<"$file")"*'[y/N]'*'intime follow --file'* ]]
	diff <(grep -v '^#' "$file") <(printf '%s\n' '[interface.wan]' {up,down}'load = "adq"' 'follow = true')
	both_ways 10e6 10e6
}

finds_the_route() {
	ip link add lte.0 up type dummy
	defer ip link del lte.0
	ip address add 203.0.113.1/24 dev lte.0
	ip route add default dev lte.0 metric 10
	ip route add default dev lte.0 table 51820
	ip route add 0.0.0.0/1 dev lte.0
	ip -6 route add default dev lte.0 metric 1
	[[ $(intime init -n) = *'[interface.wan]'* ]]
	ip route add default metric 2 nexthop via 203.0.113.2 nexthop via "$server"
	refused 'leads through wan and lte.0' intime init -n
	ip route replace default dev lte.0 metric 2
	[[ $(intime init -n) = *'[interface."lte.0"]'* ]]
	refused 'did you mean "wan"?' intime init -i wam
	refused 'there is no default route' unshare --net intime init
	unshare --net sh -c 'ip link add six up type dummy && ip -6 route add default dev six && intime init -n' |
		grep -F '[interface.six]'
}

from_cake() {
	under_cake 'cake bandwidth 19mbit docsis besteffort nat dual-srchost ack-filter rtt 50ms fwmark 0xf' \
		'cake bandwidth 92500kbit overhead -2 ptm diffserv4 wash ingress memlimit 8mb no-split-gso'
	drafts '[interface.wan]' \
		'upload = "adq bandwidth 19Mbit overhead 18 mpu 64 dual-srchost ack-filter rtt 50ms"' \
		'download = "adq bandwidth 92500Kbit overhead -2 ptm wash no-split-gso memlimit 8Mb"'
	answering yes >"$tmp/said" 2>"$tmp/warned"
	diff /dev/null "$tmp/warned"
	grep 'in place of cake on wan and cake on ifb4wan' "$tmp/said"
	grep "^# Not carried over: the upload's fwmark 0xf" "$file"
	both_ways 19e6 92.5e6
	[ ! -e /sys/class/net/ifb4wan ]
	# What is ours already is carried over as it is.
	intime init -n >"$file.again"
	[ "$(intime apply "$file.again")" = 'wan: nothing to change' ]
}

from_other_cakes() {
	under_cake 'stab overhead 10 mpu 96 linklayer atm cake bandwidth 900kbit' \
		'cake bandwidth 16mbit besteffort autorate-ingress'
	drafts '[interface.wan]' 'upload = "adq bandwidth 900Kbit atm overhead 24 mpu 96"' \
		'download = "adq bandwidth 16Mbit realtime none excess none detect"' 'follow = true'
	tc -batch - <<<$'qdisc del dev wan ingress\nqdisc del dev wan root\nqdisc add dev wan root cake'
	tc qdisc add dev lan root cake bandwidth 5mbit
	drafts '[interface.wan]' 'upload = "adq"' 'download = "adq"' 'follow = true'
	refused 'use "intime init --interface lan"' answering n
}

from_sqm() {
	under_cake 'htb' 'htb'
	mkdir /etc/sqm
	defer rm -r /etc/sqm
	printf '%s\n' UPLINK=1000 DOWNLINK=85000 SCRIPT=simple.qos >/etc/sqm/default.conf
	printf '%s\n' 'UPLINK=9000 # measured' LINKLAYER=ethernet OVERHEAD=34 >/etc/sqm/wan.iface.conf
	echo ENABLED=0 >/etc/sqm/lan.iface.conf
	[[ $(intime init -n -i lan) = *'follow = true' ]]
	answering y
	both_ways 9e6 85e6
	expect '$qdisc.options | [.overhead, .wash] == [34, true]'
	[[ ! -e /etc/sqm/wan.iface.conf && -e /etc/sqm/wan.iface.conf.off ]]
}

# sqm's files are shell scripts, and may work their rates out.
beside_a_script() {
	mkdir /etc/sqm
	defer rm -r /etc/sqm
	echo 'if [ -e /run/lte ]; then UPLINK=900; fi' >/etc/sqm/lan.iface.conf
	drafts '[interface.wan]' 'upload = "adq"' 'download = "adq"' 'follow = true'
	mv /etc/sqm/{lan,wan}.iface.conf
	refused 'wan.iface.conf:1: this is no plain setting' intime init -n
	under_cake 'cake bandwidth 19mbit' 'cake bandwidth 92mbit'
	answering y
	both_ways 19e6 92e6
	[ ! -e /etc/sqm/wan.iface.conf ]
}

changes_nothing_unasked() {
	local before answer
	under_cake 'cake bandwidth 19mbit' 'cake bandwidth 92mbit'
	before=$(state)
	for answer in n '' yep; do
		refused 'nothing was changed' intime init "$file" <<<"$answer"
	done
	refused 'there was no answer' intime init "$file"
	refused 'this needs root' setpriv --reuid 1000 intime init --yes "$file"
	refused 'not a plain file' intime init --yes /dev/null
	without_module cls_matchall
	refused 'Everything is as it was' intime init --yes "$file"
	same_state "$before"
	! compgen -G "$file*"
}

keeps_the_users_file() {
	cp dist/intime.toml "$file"
	answering '' --yes
	[[ $(<"$file") = *'follow = true' && ! -e $file.old ]]
	echo '# mine' >"$file"
	echo '# older' >"$file.old"
	refused 'only if you answer yourself' intime init --yes "$file"
	refused "Replace your $file, keeping it as $file.old2?" intime init "$file" <<<n
	[ "$(<"$file")" = '# mine' ]
	answering Y
	[[ $(cat "$file.old" "$file.old2" "$file") = $'# older\n# mine\n'*'[interface.wan]'* ]]
}

check 'with nothing to go by, it shapes both directions and chooses follow' from_nothing
check 'it takes the interface of the best default route, and does not guess' finds_the_route
check 'a running cake is carried over, and replaced in both directions' from_cake
check "so are a size table and autorate, but not a cake with no rate or another interface's" from_other_cakes
check "sqm's configuration is carried over, and turned off" from_sqm
check 'a file of sqm that cannot be read matters only if its settings are needed' beside_a_script
check 'without a yes, or after a failure, nothing has changed' changes_nothing_unasked
check "the user's own file is replaced only if they say so, and is kept" keeps_the_users_file
finish
