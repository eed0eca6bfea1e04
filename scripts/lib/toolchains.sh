# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Other versions of rustc and bindgen than the build root's, for the module. Source debs.sh first.

# Debian 13's compilers besides its own, by the names that INTIME_RUSTC takes: archive, compiler, source.
declare -rA RUSTCS=([newest]='trixie-backports rustc rust-src' [web]='trixie rustc-web rust-web-src')

# fetch_rustc DIRECTORY ARCHIVE COMPILER SOURCE
fetch_rustc() {
	local library
	rm -rf "$1"
	use_archive "$1/apt" "$2" amd64
	# The compiler itself is in the standard library's package, and that needs LLVM.
	library=$(depends "$(depends "$3" '^libstd-rust.*dev$')" ^libstd-rust)
	unpack "$1" "${@:3}" "$library" "$(depends "$library" ^libllvm)"
	rm -r "$1/apt"
	printf '#!/bin/bash\nLD_LIBRARY_PATH=%q exec %q "$@"\n' "$1/usr/lib/x86_64-linux-gnu:$1/usr/lib" "$1/usr/bin/rustc" \
		>"$1/rustc"
	chmod +x "$1/rustc"
}

# use_toolchain: adds to `kbuild` and `module_dir` what INTIME_RUSTC and INTIME_BINDGEN ask for.
use_toolchain() {
	local tools from
	if [ -n "${INTIME_RUSTC:-}" ]; then
		[[ -v RUSTCS[$INTIME_RUSTC] ]] || die "there is no INTIME_RUSTC=$INTIME_RUSTC; there are: ${!RUSTCS[*]}"
		read -ra from <<<"${RUSTCS[$INTIME_RUSTC]}"
		tools=$cache/rustc-$INTIME_RUSTC
		# Debian replaces these every few weeks.
		cached "$tools/.made-from" "$(date +%Y-%m) $(declare -f fetch_rustc | digest)" \
			"fetching ${from[1]} from ${from[0]}" fetch_rustc "$tools" "${from[@]}"
		kbuild+=(RUSTC="$tools/rustc" RUST_LIB_SRC="$(echo "$tools"/usr/src/rustc-*/library)")
		module_dir+=-$INTIME_RUSTC
		say "using $("$tools/rustc" --version)"
	fi
	if [ -n "${INTIME_BINDGEN:-}" ]; then
		tools=$cache/bindgen-$INTIME_BINDGEN
		cached "$tools/.made-from" "$INTIME_BINDGEN" "building bindgen $INTIME_BINDGEN" \
			cargo install --debug --locked --root "$tools" --target-dir "$cache/bindgen-build" "bindgen-cli@$INTIME_BINDGEN"
		kbuild+=(BINDGEN="$tools/bin/bindgen")
	fi
}
