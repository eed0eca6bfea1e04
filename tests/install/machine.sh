# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2016
# A mock Debian machine in a directory, with all that the build needs: headers
# without Rust metadata, a source package, and tools that only answer questions.

readonly RELEASE=7.3.4+deb13-amd64
readonly RUSTC_TEXT='rustc 1.85.1 (4eb161250 2025-03-15) (built from a source tarball)'

# mock_program PATH CODE
mock_program() {
	printf '#!/bin/bash\n%s\n' "$2" >"$machine/$1"
	chmod +x "$machine/$1"
}

# mock_rustc bin|rustup VERSION-TEXT
mock_rustc() {
	mock_program "$1/rustc" "[ \$1 = --version ] && echo '$2' || echo $machine/rust"
}

mock_headers() {
	local signer=(/usr/lib/linux-kbuild-*/scripts/sign-file)
	mkdir -p "$KDIR"/{{,arch/x86/}include/generated/uapi/linux,scripts}
	printf 'CONFIG_%s\n' X86_64=y RUST=y "RUSTC_VERSION_TEXT=\"$RUSTC_TEXT\"" \
		'BINDGEN_VERSION_TEXT="bindgen 0.71.1"' 'MODULE_SIG_HASH="sha256"' >"$KDIR/.config"
	echo "#define UTS_RELEASE \"$RELEASE\"" >"$KDIR/include/generated/utsrelease.h"
	printf '#define LINUX_VERSION_%s\n' 'MAJOR 7' 'PATCHLEVEL 3' 'SUBLEVEL 4' \
		>"$KDIR/include/generated/uapi/linux/version.h"
	printf 'modules:\n\t@echo kbuild in $(CURDIR) with $(RUSTC) by $(INTIME_ROUTE)\n' >"$KDIR/Makefile"
	touch "$KDIR/Module.symvers"
	ln -s "${signer[0]}" "$KDIR/scripts/"
}

# mock_machine DIRECTORY: makes one, and points this shell's environment at it.
mock_machine() {
	machine=$1
	export INTIME_SYSROOT=$machine KDIR=$machine/usr/src/linux-headers-$RELEASE
	mkdir -p "$machine"/{bin,rustup,dpkg,rust/lib/rustlib/src/rust/library/core/src}
	mock_headers
	touch "$machine"/{usr/src/linux-source-7.3.tar.xz,rust/lib/rustlib/src/rust/library/core/src/lib.rs}
	echo 'installed 7.3.4-1' | tee "$machine/dpkg"/linux-{headers-$RELEASE,source-7.3} >/dev/null

	mock_rustc bin "$RUSTC_TEXT"
	mock_program bin/bindgen 'echo bindgen 0.71.1'
	mock_program bin/cargo 'exit 1'
	mock_program bin/dpkg-query "cat $machine/dpkg/\${!#}"
	mock_program bin/apt-cache 'printf "$2 | %s | main\n" 1.99.1+dfsg1-1~bpo13 1.85.10-1 1.85.1+dfsg1-1'

	# Everything else is the real thing.
	if [ ! -d "$machine/../real" ]; then
		mkdir "$machine/../real"
		ln -st "$machine/../real" /usr/bin/*
		rm -f "$machine"/../real/{rustc,bindgen,cargo}
	fi
	PATH=$machine/rustup:$machine/bin:$machine/../real:/usr/sbin
}

# configure OPTION...: the kernel has no Rust, and these options in place of its processor.
configure() {
	sed -i '/^CONFIG_\(RUST\|X86_64\)=/d' "$KDIR/.config"
	printf 'CONFIG_%s=y\n' "$@" >>"$KDIR/.config"
}

mock_make() {
	make MODULE_DIR="$machine/build/module" STAGE="$machine/build/stage" "$@"
}

ship_metadata() {
	mkdir "$KDIR/rust"
	touch "$KDIR/rust/libkernel.rmeta"
}

lock_down() {
	mkdir -p "$machine/sys/kernel/security"
	echo 'none [integrity] confidentiality' >"$machine/sys/kernel/security/lockdown"
}

# Leaves what `make` would, and a test tool besides.
mock_build() {
	mkdir -p "$machine"/build/{module,stage/{bin,tc}}
	touch "$machine"/build/stage/{bin/intime{,-probe},tc/libintime_tc.so}
	ln -s libintime_tc.so "$machine/build/stage/tc/q_adq.so"
	as -o "$machine/build/module/sch_intime.ko" <<<'.section .modinfo; .asciz "license=GPL"'
	echo "$KDIR" >"$machine/build/module/built-for"
}
