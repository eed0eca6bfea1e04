# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# GUEST=6.12-mips, the small router: big-endian MIPS32r1 without floating point, 64 MB, musl and
# BusyBox. Debian has nothing for it but a compiler, so it is built from Debian's sources.
# Source debs.sh first.

# build_small_kernel DIRECTORY
build_small_kernel() {
	local tarball=$1/source/usr/src/linux-source-6.12.tar.xz
	if [ ! -e "$1/linux/.unpacked" ]; then
		use_archive "$1/apt" trixie amd64
		unpack "$1/source" linux-source-6.12
		mkdir -p "$1/linux"
		tar -xf "$tarball" -C "$1/linux" --strip-components=1 --no-same-owner
		touch "$1/linux/.unpacked"
		rm -r "$1"/{apt,source}
	fi
	# QEMU's Malta counts at 160 MHz. To measure that would take the host two minutes at each boot.
	sed -i 's/^\testimate_frequencies();/\tmips_hpt_frequency = 160000000;/; s/^static \(void __init estimate_f\)/static __maybe_unused \1/' \
		"$1/linux/arch/mips/mti-malta/malta-time.c"
	"$checkout/scripts/build-kernel" "$tarball" "$1/linux" "$checkout/scripts/small.config" \
		ARCH=mips CROSS_COMPILE=mips-linux-gnu-
}

# use_small_kernel: as use_kernel does. It also puts mips-linux-musl-gcc on PATH.
use_small_kernel() {
	local kernel=$cache/guest-$GUEST-kernel tools=$cache/guest-$GUEST-tools
	cached "$kernel/.made-from" "$(digest <"$checkout/scripts/small.config")" \
		"building the small router's kernel (5 minutes on two cores)" build_small_kernel "$kernel"
	cached "$tools/.made-from" "$(digest <"$checkout/scripts/small-toolchain")" \
		"building musl for the small router (a minute)" "$checkout/scripts/small-toolchain" "$tools"
	PATH=$tools/bin:$PATH
	tree=$kernel/linux image=$tree/vmlinux release=$(<"$tree/include/config/kernel.release")
	modules=$kernel/none module_dir=$checkout/build/$suite/module-$GUEST
	kbuild=(ARCH=mips CROSS_COMPILE="$cross" CC=mips-linux-gnu-gcc)
	# A router has no room for the simulator.
	kbuild+=(CRATES="$(printf -- '--package %s ' intime{,-tc,-probe})--no-default-features")
}

# use_small_userland: as use_userland does.
use_small_userland() {
	userland=$cache/guest-$GUEST-root
	cached "$userland/.made-from" "$(cat "$checkout"/scripts/small-{toolchain,userland} | digest)" \
		"building the small router's programs (2 minutes)" "$checkout/scripts/small-userland" "$userland"
}
