#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# shellcheck disable=SC2016
# The units, as `make install` leaves them, under a systemd that has the router's namespaces.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

# It sees only our units and nftables', and runs no generator, so that it boots and reloads quickly.
boot() {
	local root=$tmp/root group=/sys/fs/cgroup/units
	mkdir -p "$root" "$tmp"/stage/{bin,tc} "$tmp/etc"
	cp "$(command -v intime)" "$tmp/stage/bin/"
	touch "$tmp/stage/tc/libintime_tc.so"
	DESTDIR=$root TC_LIB_DIR=/tc scripts/install "$tmp/stage" 2>/dev/null
	cp -a /etc/. "$root/etc/intime.toml" "$tmp/etc/"
	rm -r "$tmp"/etc/systemd/system/*
	printf '[Unit]\nDefaultDependencies=no\n' | tee "$tmp"/etc/systemd/system/{bare,sysinit}.target >/dev/null
	cp /usr/lib/systemd/system/nftables.service "$tmp/etc/systemd/system/"
	mkdir -p /usr/local/lib
	busybox mount -o bind "$root/usr/local/lib" /usr/local/lib
	busybox mount -o bind "$tmp/etc" /etc
	busybox mount -t cgroup2 none /sys/fs/cgroup
	mkdir $group
	sh -c "echo 0 >$group/cgroup.procs"' && exec "$@"' sh env -i container=test \
		SYSTEMD_UNIT_PATH=/etc/systemd/system:/usr/local/lib/systemd/system \
		SYSTEMD_GENERATOR_PATH=/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/none \
		unshare --fork --kill-child --pid --mount-proc --cgroup sh -c '
			busybox umount /sys/fs/cgroup
			busybox mount -t cgroup2 none /sys/fs/cgroup
			busybox mount -t tmpfs none /run
			exec /usr/lib/systemd/systemd --unit=bare.target --log-target=console' &>"$tmp/systemd" &
	systemd=$!
	eventually inside systemctl is-active bare.target
}

inside() {
	nsenter --all --target "$(pgrep --parent "$systemd")" "$@"
}

has_table() {
	nft list table inet intime-wan >/dev/null
}

is_followed() {
	inside systemctl is-active intime-follow &&
		[ "$(inside intime metrics | grep -c '^intime_follow_rate')" = 2 ]
}

init_starts_the_service() {
	inside intime init --yes
	inside systemctl is-enabled intime
	inside systemctl is-active intime
	stats ifb-wan
	expect '$qdisc.kind == "adq"'
	eventually is_followed
	inside systemctl kill --signal KILL intime-follow
	sleep 4
	eventually is_followed
	eventually inside test -s /var/lib/intime/wan.rate
}

table_comes_back() {
	local verb
	printf '%s\n' '[interface.wan]' 'upload = "adq bandwidth 9mbit"' 'nat = true' 'rule.local = "192.0.2.2"' \
		>/etc/intime.toml
	inside systemctl reload-or-restart intime
	has_table
	for verb in start restart reload; do
		inside systemctl $verb nftables
		eventually has_table
	done
	inside systemctl stop nftables
	refused 'No such file' has_table
	inside systemctl is-active intime
	inside systemctl start nftables
	eventually has_table
}

not_once_turned_off() {
	inside systemctl disable --now intime
	inside systemctl restart nftables
	inside systemctl start intime-nftables
	refused 'No such file' has_table
}

boot
check 'init leaves the service enabled, and follow running' init_starts_the_service
check "apply's table comes back whenever nftables loads its rules" table_comes_back
check 'it does not once the service is turned off' not_once_turned_off
kill -KILL "$systemd"
wait "$systemd" 2>/dev/null
finish
