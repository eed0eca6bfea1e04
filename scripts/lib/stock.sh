# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# The guests that GUEST names: Debian's stock kernels, which have no Rust, and the small router.
# Source common.sh and small.sh first.

readonly STOCK='6.12-amd64 6.1-amd64 6.12-arm64 6.12-armhf 6.1-mipsel 6.12-mips'

# What runs in a guest whose processor is not the build root's.
readonly USERLAND=(bash busybox-static coreutils diffutils ethtool findutils grep iperf3 iproute2
	iputils-ping jq kmod libc-bin libgcc-s1 mawk netbase nftables procps sed util-linux wireguard-tools)

# describe_guest: sets, for GUEST,
#   archive  the Debian release that has the kernel
#   arch     Debian's name for the processor
#   flavour  and for the kernel
#   lists    what the build root needs, as options of scripts/buildroot
#   cross    CROSS_COMPILE
describe_guest() {
	[[ " $STOCK " = *" $GUEST "* ]] || die "there is no GUEST=$GUEST; there are: $STOCK"
	[ "$suite" = trixie ] || die "GUEST needs the build root of trixie, not SUITE=$suite"
	arch=${GUEST#*-} flavour=$arch archive=trixie lists=(--with "$arch") cross=''
	[[ $GUEST != 6.1-* ]] || archive=bookworm
	case $GUEST in
	6.12-amd64) lists=() ;;
	6.1-amd64) lists=(--with gcc-12) ;;
	*-arm64) cross=aarch64-linux-gnu- ;;
	*-armhf) cross=arm-linux-gnueabihf- flavour=armmp ;;
	*-mipsel) cross=mipsel-linux-gnu- flavour=4kc-malta ;;
	*-mips) cross=mips-linux-musl- ;;
	esac
}

# fetch_kernel DIRECTORY: the image, the modules and the headers, with Kbuild's tools for this machine.
fetch_kernel() {
	local headers tools
	rm -rf "$1"
	use_archive "$1/apt" "$archive" "$arch"
	headers=$(depends "linux-headers-$flavour" ^linux-headers)
	tools=$(depends "$headers" ^linux-kbuild)
	unpack "$1" "$headers" "$(depends "$headers" 'common$')" "${headers/headers/image}"
	use_archive "$1/apt" "$archive" amd64
	unpack "$1" "$tools"
	rm -r "$1/apt"
	sed -i "s|/usr/src/|$1&|" "$1/usr/src/$headers/Makefile"
	ln -s "usr/src/$headers" "$1/headers"
	echo "${headers#linux-headers-}" >"$1/release"
	unpack_image "$1"/boot/vmlinu* >"$1/image"
}

# Unpacked here, a bzImage need not unpack itself under emulation at every boot.
unpack_image() {
	local sectors offset length
	[ "$arch" = amd64 ] || exec cat "$1"
	read -r sectors < <(od -An -tu1 -j $((0x1f1)) -N 1 "$1")
	read -r offset length < <(od -An -tu4 -j $((0x248)) -N 8 "$1")
	# The last four bytes are the unpacked size. zstd reads xz as well.
	dd if="$1" iflag=skip_bytes,count_bytes skip=$(((sectors + 1) * 512 + offset)) count=$((length - 4)) \
		bs=1M status=none | zstd -dc
}

# fetch_userland DIRECTORY
fetch_userland() {
	rm -rf "$1"
	use_archive "$1/apt" "$archive" "$arch"
	unpack_with_dependencies "$1" "${USERLAND[@]}"
	rm -r "$1/apt"
	# What base-files and the packages' own scripts would have made.
	mkdir -p "$1"/{dev,proc,root,run,sys,tmp,usr/local/bin,var}
	ln -s mawk "$1/usr/bin/awk"
	ln -sf bash "$1/usr/bin/sh"
	ln -s /run "$1/var/run"
	# Our programs are linked with the cross-compiler's C library, which is the build root's version.
	[ "$archive" = "$suite" ] || cp -a "/usr/${cross%-}"/lib/*.so.* "$1/usr/lib/${cross%-}/"
}

# use_stock_kernel: as use_kernel does, for GUEST.
use_stock_kernel() {
	local kernel=$cache/guest-$GUEST-kernel
	describe_guest
	if [ "$arch" = mips ]; then
		use_small_kernel
		return
	fi
	cached "$kernel/.made-from" "$(declare -f fetch_kernel unpack_image | digest)" \
		"fetching Debian's kernel for $GUEST" fetch_kernel "$kernel"
	release=$(<"$kernel/release") tree=$(realpath "$kernel/headers") image=$kernel/image
	modules=$kernel/usr/lib/modules/$release module_dir=$checkout/build/$suite/module-$GUEST
	[ -z "$cross" ] || kbuild=(CROSS_COMPILE="$cross" CC="${cross}gcc")
}

# use_userland: sets `userland` to the guest's root, if that is not the build root.
use_userland() {
	[ -n "$cross" ] || return 0
	if [ "$arch" = mips ]; then
		use_small_userland
		return
	fi
	userland=$cache/guest-$GUEST-root
	cached "$userland/.made-from" "$({ declare -f fetch_userland && echo "${USERLAND[@]}"; } | digest)" \
		"fetching Debian's programs for $GUEST" fetch_userland "$userland"
}
