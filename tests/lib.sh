# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What every guest suite sources. docs/internals/testing.md shows how to use it.

set -u -o pipefail
tests=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)

if [ -z "${INTIME_GUEST:-}" ]; then
	echo "$0: this runs only in the guest: use tests/run or scripts/vm" >&2
	exit 1
fi

# shellcheck source=tests/common/expect.sh
. "$tests/common/expect.sh"
# shellcheck source=tests/common/network.sh
. "$tests/common/network.sh"

# The qdiscs that tell real-time traffic from best effort.
read -ra qdiscs <<<"${INTIME_QDISCS:-adq ticket drrpp}"

# The debug guest is about ten times slower. `slack` is the microseconds that a
# suite may add to a bound on delay there, and `loose` the part by which a rate
# may be further off. Both are 0 in the ordinary guest.
debug=${INTIME_DEBUG_GUEST:-0}
slack=$((debug ? 3000 : 0))
loose=0
((!debug)) || loose=0.05

# scaled FULL DEBUG: the one for this guest.
scaled() {
	if ((debug)); then echo "$2"; else echo "$1"; fi
}

# default_rate QDISC: its `rate`, as a part of `bandwidth`, if nothing else is given.
default_rate() {
	if [ "$1" = adq ]; then echo 0.75; else echo 0.25; fi
}

# Says that a suite uses `slack` and `loose`.
loosened() {
	((!debug)) || note "debug guest: delays may be $slack us longer, and rates off by $loose more"
}

tmp=/tmp/suite.$$
turns=0
is_extra=0
tests_left_out=0
tests_run=0
tests_failed=0

note() {
	start_ktap
	printf '# %s\n' "$*"
}

# Ends the present test as failed.
fail() {
	echo "FAILED: $*" >&2
	exit 1
}

# unsupported REASON: ends the present test as one that this stock kernel cannot run.
unsupported() {
	[ -n "${GUEST:-}" ] || fail "$@"
	echo " # SKIP Linux $(uname -r): $*" >"$tmp/skipped"
	exit 0
}

# defer COMMAND...: runs when the present test ends, the last deferred first.
defer() {
	deferred=("${*@Q}" "${deferred[@]}")
}

# spawn COMMAND...: runs in the background until the present test ends.
spawn() {
	"$@" &
	defer stop $!
}

stop() {
	kill "$1" 2>/dev/null
	wait "$1"
}

# eventually COMMAND...: waits up to five seconds for it to succeed.
eventually() {
	local try
	for ((try = 0; try < 25; try++)); do
		"$@" &>/dev/null && return
		sleep 0.2
	done
	fail "never succeeded: $*"
}

# needs_reasons: the present test reads what the kernel says, which the small router's tc does not show.
needs_reasons() {
	[[ ${GUEST:-} != *-mips ]] || unsupported "this tc does not show the kernel's reasons"
}

# refused WORDS COMMAND...: the command must fail, and say WORDS.
refused() {
	local said
	said=$("${@:2}" 2>&1) && fail "accepted: ${*:2}"
	[[ $said != *'RTNETLINK answers'* ]] || needs_reasons
	[[ $said == *"$1"* ]] || fail "'${*:2}' said '$said', not '$1'"
}

# take_in PROGRAM...: copies them and their libraries into the guest's memory. Each file that is opened
# on the host leaves the guest idle, cached or not, and its clock then leaps to the next timer.
take_in() {
	local program
	for program; do
		program=$(type -P "$program")
		echo "$program"
		ldd "$program" | grep -o '/[^ ]*'
	done | sort -u | xargs touch -c /etc/ld.so.cache /usr/lib/locale/C.utf8/{,*/}*
}

# Sets `tracing` to where the kernel's tracers are. The debug guest has none.
mount_tracing() {
	tracing=/run/tracing
	mkdir -p $tracing
	[ -e $tracing/trace ] || busybox mount -t tracefs none $tracing
}

run_deferred() {
	local status=$? command
	set +e
	trap - ERR
	for command in "${deferred[@]}"; do
		eval "$command" &>/dev/null
	done
	exit "$status"
}

# isolated COMMAND...: runs in a subshell, which ends at the first command that
# fails. Bash would not stop there if this were called as a condition.
isolated() (
	deferred=()
	declare -A saved=()
	trap run_deferred EXIT
	trap 'echo "FAILED: $BASH_COMMAND" >&2' ERR
	set -eE
	"$@"
)

start_ktap() {
	[ -n "${ktap_started:-}" ] || echo 'KTAP version 1'
	ktap_started=1
}

# check NAME COMMAND...: one test, run by `isolated`. Its output is shown if it
# fails, or with INTIME_VERBOSE=1. INTIME_ONLY picks tests by a pattern of their names.
# An extra test that it or INTIME_QDISCS picks does run.
check() {
	local name=$1 status line
	[[ $name =~ ${INTIME_ONLY:-} ]] || return 0
	if ((is_extra)) && [ -z "${INTIME_ALL:-}${INTIME_ONLY:-}${INTIME_QDISCS:-}" ]; then
		tests_left_out=$((tests_left_out + 1))
		return 0
	fi
	start_ktap
	mkdir -p "$tmp"
	: >"$tmp/skipped"
	isolated "${@:2}" >"$tmp/output" 2>&1 </dev/null
	status=$?
	if ((status || ${INTIME_VERBOSE:-0})); then
		while IFS= read -r line || [ -n "$line" ]; do
			note "$line"
		done <"$tmp/output"
	fi
	tests_run=$((tests_run + 1))
	if ((status)); then
		tests_failed=$((tests_failed + 1))
		printf 'not '
	fi
	read -r line <"$tmp/skipped"
	echo "ok $tests_run $name${line:+ $line}"
}

# extra CHECK...: its tests repeat what others show, and run only with INTIME_ALL.
extra() {
	local is_extra=1
	"$@"
}

# ordinary CHECK...: its tests are extra in the debug guest, where others reach the same code.
ordinary() {
	if ((debug)); then extra "$@"; else "$@"; fi
}

# check_with QDISC NAME FUNCTION [ARG...]: a test for each qdisc, which is FUNCTION's first
# argument. All but this qdisc's are extra.
check_with() {
	local kind
	for kind in "${qdiscs[@]}"; do
		if [ "$kind" = "$1" ]; then
			check "$kind: $2" "$3" "$kind" "${@:4}"
		else
			extra check "$kind: $2" "$3" "$kind" "${@:4}"
		fi
	done
}

# check_any NAME FUNCTION [ARG...]: the same for code that the qdiscs share. They take turns.
check_any() {
	check_with "${qdiscs[turns % ${#qdiscs[@]}]}" "$@"
	((is_extra)) || turns=$((turns + 1))
}

# check_each NAME FUNCTION [ARG...]: none is extra, but in the debug guest they take turns.
check_each() {
	local kind
	if ((debug)); then
		check_any "$@"
	else
		for kind in "${qdiscs[@]}"; do
			check "$kind: $1" "$2" "$kind" "${@:3}"
		done
	fi
}

# The last line of a suite. Without it, the suite counts as having crashed.
finish() {
	start_ktap
	((!tests_left_out)) || note "INTIME_ALL=1 runs $tests_left_out more"
	echo "1..$tests_run"
	rm -rf "$tmp"
	((tests_failed == 0))
}
