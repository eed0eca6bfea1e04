#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# Follows the README and the guide as they are written, with wan in place of eth0.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# The guest has no apt and no systemd, and cannot install. Such a command must be one that
# `make test-install` runs, from the install page or by itself, or the one that runs this test.
elsewhere() {
	[ "$*" = 'make test' ] ||
		grep -qE "^\s*(sudo )?$*\$" docs/reference/install.md tests/install/steps || fail "no test runs '$*'"
}

# The packages must include those that it builds with.
enough() {
	local word
	for word in $(grep -m 1 'apt install .*rust-src' docs/reference/install.md || echo nothing); do
		[[ " sudo $* " = *" $word "* ]] || fail "'$*' lacks the install page's '$word'"
	done
}

typed() {
	[ "$1" != sudo ] || shift
	case $1 in
	apt) enough "$@" ;;
	make | systemctl) elsewhere "$@" ;;
	# A server that is left running does not listen for a moment between two clients.
	iperf3)
		serve server 5201 --one-off
		"$@"
		wait $!
		;;
	intime) "$@" <<<yes ;;
	*) "$@" ;;
	esac
}

# open PAGE: its blocks of commands and of settings are then `unread`, by their first lines.
open() {
	page=$1
	! sed '/^```/,/^```$/d' "$page" | grep -E '^    ' || fail "$page has code outside a fence"
	mapfile -t unread < <(grep -nE '^```(sh|toml)$' "$page" | cut -d: -f1)
}

# follow WORDS: types the next block, which must have those words, or saves it as the settings.
follow() {
	local first=${unread[0]} code line
	unread=("${unread[@]:1}")
	code=$(sed -n "$((first + 1)),\${/^\`\`\`/q; s/eth0/wan/g; s/speed\.example\.net/$server/; p}" "$page")
	[[ $code = *"$1"* ]] || fail "$page:$first: the block has no '$1'"
	if [ "$(sed -n "${first}p" "$page")" = '```toml' ]; then
		echo "$code" >/etc/intime.toml
		return
	fi
	while read -r line; do
		eval "typed $line" </dev/null
	done <<<"$code" >"$tmp/said"
	cat "$tmp/said"
}

# said PATTERN: the last block printed it.
said() {
	grep -qE -- "$1" "$tmp/said" || fail "it did not say '$1'"
}

close() {
	((${#unread[@]} == 0)) || fail "$page: no test runs the blocks at lines ${unread[*]}"
}

# An unmarked call and an upload, until `stop $calling`.
calling() {
	spawn intime-probe --from client/eth0 --to server/eth0 --duration 1min >/dev/null \
		'encoder rate 2mbit rtp access 100mbit dport 3478' "$voice rtp dport 5004" "tcp client $server flows 4"
	calling=$!
	sleep 0.5
}

readme() {
	open README.md
	follow 'make install'
	defer tc qdisc del dev wan root
	follow 'root adq'
	said '^wan  adq .* bandwidth 19Mbit'
	DURATION=1s follow scripts/scenes
	said '^  adq  +1\.00 '
	close
}

guide() {
	open docs/guide.md
	follow 'make install'
	follow 'intime init'
	said 'wan is shaped'
	intime apply --clear
	rm /etc/intime.toml
	follow 'ip route'
	said 'dev wan'

	tc qdisc add dev wan root tbf rate 2mbit burst 3000 latency 50ms
	at server tc qdisc add dev eth0 root tbf rate 4mbit burst 3000 latency 50ms
	follow iperf3
	# It counts in blocks of 128 kB.
	said ' 1\.[5-9][0-9] Mbits/sec +receiver'
	said ' 3\.[3-9][0-9] Mbits/sec +receiver'
	at server tc qdisc del dev eth0 root

	defer tc qdisc del dev wan root
	follow 'root adq'
	calling
	follow 'intime top'
	said '^    signs +video +[0-9.]+Mbit +0% +0% +0 '
	stop $calling || true
	follow 'qdisc del'
	[[ $(tc qdisc show dev wan) != *adq* ]]

	defer rm /etc/intime.toml
	follow upload
	follow 'intime apply'
	stats
	expect '$qdisc.options.bandwidth == 19e6 / 8'

	defer ip link del ifb-wan
	defer tc qdisc del dev wan ingress
	follow download
	follow 'intime apply'
	probe --from server/eth0 --to wan --duration 200ms "$voice rtp"
	stats ifb-wan
	expect 'CLASS(1).detected == .total.sent - 1'

	follow rule
	intime apply
	probe --duration 200ms "$voice dport 3074"
	intime top --interval 10ms wan | grep -A 1 ':3074$' | grep '^    rule '
	stats
	expect '$qdisc.options.video_delay == 200000'
	close
}

check 'the README' readme
check 'the guide' guide
finish
