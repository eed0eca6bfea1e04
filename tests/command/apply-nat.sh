#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# `intime apply` on a NAT router: rules by LAN address and by mark, in both directions.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=tests/common/apply.sh
. "$tests/common/apply.sh"
on_router "$@"

# The client's first addresses are the phone's, and these are a laptop's.
phone='["192.0.2.2", "2001:db8:1::2"]'
for address in 192.0.2.3/24 '2001:db8:1::3/64 nodad'; do
	# shellcheck disable=SC2086
	ip -n client address add $address dev eth0
	ip neighbour add "${address%/*}" lladdr 02:00:00:00:00:02 dev lan
done
both=('upload = "adq bandwidth 10mbit"' 'download = "adq bandwidth 20mbit"')

# firewall [RULE]: translates both IP versions, and has this rule for what it forwards.
firewall() {
	defer strip_router
	nft -f - <<-END
		table inet firewall {
			chain out { type nat hook postrouting priority srcnat; oifname wan masquerade; }
			chain in { type nat hook prerouting priority dstnat; udp dport 7000 dnat ip to 192.0.2.2:5004; }
			chain through {
				type filter hook forward priority mangle
				${1:-}
			}
		}
	END
}

# The phone has 3 answers over IPv4 and 4 over IPv6, and the laptop 1 and 1.
talk() {
	local ping=(at client ping -q -i 0.01 -W 1)
	"${ping[@]}" -c 3 -I 192.0.2.2 $server
	"${ping[@]}" -c 4 -I 2001:db8:1::2 2001:db8:2::2
	"${ping[@]}" -c 1 -I 192.0.2.3 $server
	"${ping[@]}" -c 1 -I 2001:db8:1::3 2001:db8:2::2
}

# counted CLASS UPLOADS DOWNLOADS [HANDLE]
counted() {
	stats wan "${4:-1:}"
	expect "CLASS($1).packets == $2"
	stats ifb-wan "${4:-1:}"
	expect "CLASS($1).packets == $3"
}

by_address() {
	firewall
	applies "${both[@]}" "rule.local = $phone"
	is_quiet
	talk
	counted 1 7 7
	counted 3 2 2
	applies "${both[@]}" 'rule.local = "192.0.2.3"'
	talk
	counted 1 8 8
	applies "${both[@]}"
	[ "$(nft list tables)" = 'table inet firewall' ]
}

# Nothing listens on the phone, so it answers with ICMP errors, which pass the firewall too.
# Conntrack outlives a test, so the sender is one that no other test has.
despite_errors() {
	firewall 'iifname wan ct mark set 0x10'
	applies "${both[@]}" "rule.local = $phone"
	probe --from server/eth0 --to client/eth0 --duration 200ms "$voice src 203.0.113.2 dst 198.51.100.1 dport 7000"
	stats ifb-wan
	expect 'CLASS(1).packets == .total.sent - 1'
	stats
	expect '$qdisc.packets > 1'
}

# The first packet makes the connection, after it has been queued.
by_forwarded_port() {
	firewall
	applies "${both[@]}" 'rule = { local = "192.0.2.0/30", local_port = "5000-5010", remote = "203.0.113.0/24" }'
	probe --from server/eth0 --to client/eth0 --duration 200ms \
		"$voice src 203.0.113.1 dst 198.51.100.1 dport 7000" \
		"constant rate 50kbit size 200 src 203.0.114.1 dst 198.51.100.1 dport 7000"
	expect '.total.lost == 0' '.sources[].sent > 1'
	stats ifb-wan
	expect 'CLASS(1).packets == .sources[0].sent - 1'
}

in_order_and_by_direction() {
	firewall
	applies "${both[@]}" 'rule = [{ remote = "2001:db8:2::2", class = "besteffort" },' \
		"{ local = $phone, direction = 'upload', class = 'excess' }, { local = '192.0.2.0/24' }]"
	talk
	counted 1 1 4
	counted 2 3 0
}

in_a_tree() {
	local up=("${tree[@]::4}")
	firewall
	applies "${up[@]}" "${up[@]/upload/download}" "rule = { local = $phone, leaf = 'a', class = 'realtime' }"
	talk
	counted 1 7 7 102:
	counted 3 0 0 102:
}

marks_the_phone='ip saddr 192.0.2.2 ct mark set 0x12; ip6 saddr 2001:db8:1::2 ct mark set 0x12; meta mark set ct mark'

# by_mark LINE...
by_mark() {
	firewall "$marks_the_phone"
	applies "$@"
	talk
	counted 1 7 7
}

# This firewall drops a packet that comes with a mark, or whose connection has more than it gave.
firewall_sees_no_change() {
	firewall 'meta mark != 0 drop; ct state new ct mark set 5; ct mark != 5 drop'
	applies "${both[@]}" "rule.local = $phone"
	talk
	counted 1 7 7
	counted 3 2 2
}

# without_program NAME: it fails, until the test ends.
without_program() {
	mkdir -p "$tmp/bin"
	defer rm -r "$tmp/bin"
	ln -s /bin/false "$tmp/bin/$1"
	PATH=$tmp/bin:$PATH
}

# does_without module|program NAME WARNING
does_without() {
	firewall
	"without_$1" "$2"
	describe "${both[@]}" "rule = [{ local = $phone }, { remote = '$server' }]"
	warns "$3"
	talk
	counted 1 4 4
}

check 'a host is picked by its address, in both directions and IP versions' by_address
check 'a forwarded port is picked by its number at home' by_forwarded_port
check 'the first rule wins, in each direction' in_order_and_by_direction
check 'a host is given a leaf, and a class in it' in_a_tree
check "a connection's mark picks both directions" by_mark "${both[@]}" 'rule.mark = "0x10/0xf0"'
check 'so does fwmark' by_mark "${both[@]/mbit/mbit fwmark 0x30}"
check "the firewall's own marks are as it left them" firewall_sees_no_change
check 'without connmark, the rest is set up and the user is told' does_without module act_connmark 'this kernel lacks'
check 'without nftables too' does_without program nft 'local matches no host behind a NAT'
check 'an ICMP error does not cost a connection its tag' despite_errors
finish
