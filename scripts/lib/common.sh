# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What every script needs: where things are, and how to speak.

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
cache=${INTIME_CACHE:-${XDG_CACHE_HOME:-${HOME:-/root}/.cache}/intime}
suite=${SUITE:-trixie}
# Where /sys, /usr/src and /var are looked for. Tests point this at a mock.
sysroot=${INTIME_SYSROOT:-}
export checkout cache suite sysroot

say() {
	printf 'intime: %s\n' "$*" >&2
}

die() {
	say "$@"
	exit 1
}

# A short name for what is on standard input.
digest() {
	sha256sum | cut -c1-12
}

# step TITLE LOG COMMAND...: runs a long command, showing that it is alive, and
# its output only if it fails.
step() {
	local title=$1 log=$2 start=$SECONDS shown=$SECONDS job
	shift 2
	say "$title"
	mkdir -p "$(dirname "$log")"
	"$@" >"$log" 2>&1 </dev/null &
	job=$!
	while kill -0 "$job" 2>/dev/null; do
		sleep 0.2
		if ((SECONDS - shown >= 20)); then
			shown=$SECONDS
			say "  $((SECONDS - start)) s: $(tail -n 1 "$log" | tr -d '\r' | cut -c1-90)"
		fi
	done
	wait "$job" && return
	tail -n 40 "$log" >&2
	die "failed: $title (the whole log is $log)"
}

# cached STAMP KEY TITLE COMMAND...: runs COMMAND unless STAMP says that it has
# been run for KEY.
cached() {
	local stamp=$1 key=$2 title=$3 lock
	shift 3
	exec {lock}>"$cache/$(digest <<<"$stamp").lock"
	flock "$lock"
	if [ "$(cat "$stamp" 2>/dev/null)" != "$key" ]; then
		rm -f "$stamp"
		step "$title" "$cache/log/$(basename "$(dirname "$stamp")")" "$@"
		echo "$key" >"$stamp"
	fi
	exec {lock}>&-
}

# advise MESSAGE COMMAND...: says what to do, with a line for each command to type.
advise() {
	say "$1"
	printf '\t%s\n' "${@:2}" >&2
}

# for_guest FOLDER [TRACE]: copies it to build/demo/FOLDER, since the guest sees only the checkout,
# and prints the path of the copy.
for_guest() {
	local copy
	[ -n "${2:-}" ] || return 0
	[[ -r $2 && ! -d $2 ]] || die "cannot read the trace '$2'"
	copy=build/demo/$1/$(basename -- "$2" | tr -d '"')
	[ "$2" -ef "$checkout/$copy" ] || install -D -m 644 -- "$2" "$checkout/$copy" || exit
	echo "$copy"
}
