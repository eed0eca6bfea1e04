# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# The guest's kernels, as seen from inside the build root. Source common.sh first.

# use_kernel stock|debug: makes what is missing, and sets
#   tree        what the module is built against
#   image       what QEMU boots
#   release     what uname -r says
#   modules     the kernel's own modules
#   module_dir  where ours is built
#   kbuild      what else Kbuild must be told
# shellcheck disable=SC2034
use_kernel() {
	local debian tarballs=(/usr/src/linux-source-*.tar.xz)
	debian=$(cat /.kernel-release)
	if [ "$1" = debug ]; then
		tree=$cache/kernel-$debian-debug image=$tree/vmlinux kbuild=(LLVM=1)
		cached "$tree/.made-from" \
			"$({ rustc -V && declare -f build_debug_kernel && cat "$checkout/scripts/debug.config"; } | digest)" \
			"building the debug kernel (20 minutes on two cores)" build_debug_kernel "${tarballs[0]}" "$tree"
	else
		tree=$cache/kernel-$debian image=$tree/debian.vmlinux kbuild=()
		cached "$tree/.made-from" "$(rustc -V | digest)" \
			"rebuilding the kernel's Rust metadata (2 minutes)" \
			"$checkout/scripts/prepare-kernel" "/usr/src/linux-headers-$debian" "${tarballs[0]}" "$tree" \
			tools/testing/selftests/{kselftest,tc-testing}
		# Unpacked here, it need not unpack itself under emulation at every boot.
		if [ ! -s "$image" ]; then
			"$tree/scripts/extract-vmlinux" "/usr/lib/modules/$debian/vmlinuz" >"$image.$$" 2>/dev/null
			mv "$image.$$" "$image"
		fi
	fi
	release=$(cat "$tree/include/config/kernel.release")
	modules=/usr/lib/modules/$release
	module_dir=$checkout/build/$suite/module-$1${INTIME_ROUTE:+-$INTIME_ROUTE}
}

# build_debug_kernel TARBALL TREE. KASAN and kmemleak walk the stack at every allocation, and lockdep
# runs at every lock. Watching the checkers themselves would be most of the guest's work.
build_debug_kernel() {
	local unwatched=(unwind_frame stacktrace extable dumpstack_64 lockdep spinlock_debug kmemleak rbtree)
	unwatched=("${unwatched[@]/#/KASAN_SANITIZE_}")
	"$checkout/scripts/build-kernel" "$@" "$checkout/scripts/debug.config" LLVM=1 "${unwatched[@]/%/.o=n}"
}

# fetch_tdc DIRECTORY: the kernel's runner of tc tests, for a guest that has no source of its own.
fetch_tdc() {
	mkdir -p "$1"
	XZ_DEFAULTS=-T0 tar -xf /usr/src/linux-source-*.tar.xz -C "$1" --strip-components=1 --no-same-owner \
		--wildcards '*/tools/testing/selftests/'{kselftest,tc-testing}
}

# index_modules MODULE DIRECTORY: depmod's files for the kernel's own modules
# and ours, so that ours loads on demand as it does once installed.
index_modules() {
	local index=$2/lib/modules/$release
	rm -rf "$2"
	mkdir -p "$index/updates"
	cp "$1" "$index/updates/"
	if [ -d "$modules" ]; then
		ln -s "$modules"/{kernel,modules.{order,builtin,builtin.modinfo}} "$index/"
	else
		cp "$tree"/modules.{order,builtin,builtin.modinfo} "$index/"
	fi
	depmod -b "$2" "$release"
}
