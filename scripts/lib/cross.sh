# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What ${CROSS_COMPILE}gcc builds for. Source common.sh first.

# rustc's targets for MIPS take release 2 for granted, both as their processor and as a feature.
readonly MIPS32R1=(-Ctarget-cpu=mips32 -Ctarget-feature=-mips32r2)

# Toolchains name themselves too freely, so it is asked what it defines.
cross_defines() {
	"${CROSS_COMPILE}gcc" -dM -E -include features.h - </dev/null | grep -w "^#define $1" >/dev/null
}

# rustc's name for it.
cross_target() {
	local libc=musl
	"${CROSS_COMPILE}gcc" -E -include features.h - </dev/null >/dev/null ||
		die "${CROSS_COMPILE}gcc has no C library, which the plugin and the command need"
	! cross_defines __GLIBC__ || libc=gnu
	if cross_defines __AARCH64EL__; then
		echo aarch64-unknown-linux-$libc
	elif cross_defines __ARMEL__; then
		echo "armv7-unknown-linux-${libc}eabi$(! cross_defines __ARM_PCS_VFP || echo hf)"
	elif cross_defines _ABIO32; then
		echo "mips$(! cross_defines __MIPSEL__ || echo el)-unknown-linux-$libc"
	elif cross_defines __x86_64__; then
		echo x86_64-unknown-linux-$libc
	else
		die "${CROSS_COMPILE}gcc is for none of x86-64, arm64, ARMv7 and 32-bit MIPS"
	fi
}

# rustc's flags for it. For musl, rustc would otherwise link statically, and then can make no plugin.
cross_flags() {
	echo -Ctarget-feature=-crt-static
	! cross_defines '__mips_isa_rev 1' || printf '%s\n' "${MIPS32R1[@]}"
}
