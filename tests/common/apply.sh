# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# What the suites of `intime apply` share. Source tests/lib.sh first.

file=$tmp/intime.toml

# describe LINE...: writes the file, which begins with wan's table.
describe() {
	printf '%s\n' '[interface.wan]' "$@" >"$file"
	defer strip_router
}

strip_router() {
	tc -force -batch - <<<$'qdisc del dev wan root\nqdisc del dev wan ingress\nqdisc del dev wan clsact\nqdisc del dev lan root'
	ip link del ifb-wan
	[ ! -e /sys/module/nf_conntrack ] || nft flush ruleset
}

# Everything that is set up, less what differs between two copies of it.
state() {
	local device
	for device in $(ip -brief link | sed 's/[@ ].*//' | sort); do
		echo "$device $(</sys/class/net/"$device"/mtu)"
		tc -details -batch - <<<"qdisc show dev $device
			class show dev $device
			filter show dev $device
			chain show dev $device
			filter show dev $device ingress"
	done | sed -E 's/(refcnt|index|ref|bind|direct_packets_stat) [0-9]+//g' | sort
}

same_state() {
	diff <(echo "$1") <(state)
}

# applies [LINE...]: sets up the file, after which there must be nothing left to do.
applies() {
	(($# == 0)) || describe "$@"
	intime apply "$file"
	if intime apply --dry-run "$file" | grep -v ': nothing to change$'; then
		fail 'applying again would change something'
	fi
}

# warns WORDS: sets up the file, which must succeed with a warning that has WORDS in it.
warns() {
	local said
	said=$(intime apply "$file" 2>&1) || fail "$said"
	[[ $said = *"$file:"*': warning: '*"$1"* ]] || fail "said '$said', not '$1'"
}

# Sets up the file, which must succeed without a warning.
is_quiet() {
	local said
	said=$(intime apply "$file" 2>&1 >/dev/null) || fail "$said"
	[ -z "$said" ] || fail "$said"
}

# without_module NAME: the kernel cannot have it, until the test ends.
without_module() {
	mkdir -p /run/modprobe.d
	echo "install $1 /bin/false" >"/run/modprobe.d/$1.conf"
	defer rm "/run/modprobe.d/$1.conf"
	[ ! -e "/sys/module/$1" ] || eventually rmmod "$1"
}

# The client reaches the server, and hears from it.
line_is_open() {
	at client ping -q -c 1 -W 1 "$server"
}

tree=('upload.bandwidth = "10mbit"' 'upload.default = "b"'
	'upload.class.a = { share = "30%", qdisc = "adq delay 20ms", graft = "sfq" }'
	'upload.class.b = { share = "m1 1mbit d 7ms m2 7mbit", qdisc = "fq_codel limit 100" }'
	'rule = [{ remote_port = 5004, leaf = "a", class = "realtime" }, { mark = 7, leaf = "a" }]')
