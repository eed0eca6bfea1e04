#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Each option and each refusal, as cases for the kernel's own runner, tdc.py.
# They share one device, since a namespace for each would take minutes here.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
on_router "$@"

runner=$KSRC/tools/testing/selftests/tc-testing/tdc.py
files=("$tests"/control/tdc/*.json)
ip link add tdc0 type dummy
mkdir -p "$tmp"
# tdc.py takes one file at a time, and starting it costs more than its cases do.
jq -s add "${files[@]}" >"$tmp/cases.json"
(cd "$tmp" && python3 -B "$runner" --device tdc0 --file cases.json) >"$tmp/log" 2>&1
# A case that was skipped has a # on its line.
good=" $(awk '$1 == "ok" && !/#/ { printf "%s ", $3 }' "$tmp/log")"

# passed ID...
passed() {
	local id
	for id; do
		[[ $good = *" $id "* ]] && continue
		grep -A8 -E '^not ok|Traceback' "$tmp/log" || tail "$tmp/log"
		fail "case $id"
	done
}

for file in "${files[@]}"; do
	mapfile -t ids < <(jq -r '.[].id' "$file")
	check "${file##*/}: ${#ids[@]} cases" passed "${ids[@]}"
done
finish
