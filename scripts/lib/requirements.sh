# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# What building the module takes, and what to do about each thing that is
# missing. Source common.sh and headers.sh first.

readonly OLDEST_KERNEL=6.1 OLDEST_RUST=1.85

# The packages that the checks have found missing, and why.
lacking=() reasons=()

# lack REASON PACKAGE...
lack() {
	reasons+=("$1")
	lacking+=("${@:2}")
}

# Ends the script if anything is missing, with one command that mends it all.
report_lacking() {
	[ ${#lacking[@]} -gt 0 ] || return 0
	local reason
	for reason in "${reasons[@]}"; do
		say "$reason"
	done
	advise "install what is missing, then build again:" "sudo apt install ${lacking[*]}"
	exit 1
}

# need COMMAND PACKAGE...
need() {
	PATH=$PATH:/usr/sbin:/sbin command -v "$1" >/dev/null || lack "$1 is not installed" "${@:2}"
}

# Prints nothing for a package that is not there. During an upgrade, DKMS may
# run while the source package is unpacked but not yet configured.
installed_version() {
	# shellcheck disable=SC2016
	dpkg-query -Wf '${db:Status-Status} ${Version}\n' "$1" 2>/dev/null |
		sed -nE '/^(not-installed|config-files) /!s/^\S+ //p' || true
}

# pinned PACKAGE UPSTREAM: PACKAGE=VERSION, if apt has that upstream version of it.
pinned() {
	apt-cache madison "$1" 2>/dev/null | awk -v name="$1" -v upstream="$2" '
		!found && index($3, upstream) == 1 && substr($3, length(upstream) + 1) !~ /^[0-9]/ { found = "=" $3 }
		END { print name found }' || true
}

# older VERSION OTHER
older() {
	! printf '%s\n' "$2" "$1" | sort -CV
}

check_age() {
	! older "$1" $OLDEST_KERNEL || die "Linux $1 is older than $OLDEST_KERNEL: install a newer kernel, and reboot"
}

# check_kernel HEADERS
check_kernel() {
	if [ ! -f "$1/.config" ] || [ ! -f "$1/include/generated/utsrelease.h" ]; then
		[[ $1 =~ /lib/modules/([^/]+)/build/?$ ]] ||
			die "$1 holds neither a kernel's headers nor a built kernel: KDIR is usually /lib/modules/RELEASE/build"
		# Its headers would be of no use.
		check_age "${BASH_REMATCH[1]}"
		lack "there are no kernel headers in $1" "linux-headers-${BASH_REMATCH[1]}"
		report_lacking
	fi
	check_age "$(release_of "$1")"
}

need_c_compiler() {
	if [ -z "${CROSS_COMPILE:-}" ]; then
		need gcc gcc libc6-dev
	elif ! command -v "${CROSS_COMPILE}gcc" >/dev/null; then
		die "there is no ${CROSS_COMPILE}gcc: install that cross-compiler, or correct CROSS_COMPILE"
	fi
}

# Whether apt's own rustc is too old, as Debian 12's is. A newer one is there for web browsers.
needs_web_rust() {
	apt-cache madison rustc 2>/dev/null | awk '{ print $3 }' | sort -V | tail -n 1 | {
		read -r newest && older "$newest" $OLDEST_RUST
	}
}

# Any cargo that is too old says so itself.
need_cargo() {
	command -v "${CARGO:-cargo}" >/dev/null ||
		lack "cargo is not installed" "cargo$(! needs_web_rust || echo -web)" ca-certificates
}

has_core_source() {
	[ -e "${RUST_LIB_SRC:-$("$1" --print sysroot)/lib/rustlib/src/rust/library}/core/src/lib.rs" ]
}

# candidates NAME [GIVEN]: the program that was given, or else the one on PATH and then those
# hidden behind it. rustup's rustc often hides Debian's.
candidates() {
	echo "${2:-$1}"
	[ -n "${2:-}" ] || type -ap "$1" || true
}

# matching NAME TEXT [GIVEN]: the first candidate whose --version says TEXT.
matching() {
	local candidate
	while read -r candidate; do
		if [ "$("$candidate" --version 2>/dev/null)" = "$2" ]; then
			echo "$candidate"
			return
		fi
	done < <(candidates "$1" "${3:-}")
	return 1
}

# choose_any_rustc: sets `rustc`, to one that is new enough and has the source of `core`.
choose_any_rustc() {
	local version found='' sourceless='' packages=(rustc rust-src)
	while read -r rustc; do
		read -r _ version _ < <("$rustc" --version 2>/dev/null) || continue
		found=${found:-$version}
		! older "$version" $OLDEST_RUST || continue
		! has_core_source "$rustc" || return 0
		sourceless=$rustc
	done < <(candidates rustc "${RUSTC:-}")
	rustc=
	! needs_web_rust || packages=(rustc-web rust-web-src)
	if [ -n "$sourceless" ]; then
		lack "$sourceless lacks the source of Rust's core library (with rustup: rustup component add rust-src)" \
			"${packages[@]}"
	elif [ -n "${RUSTC:-}" ]; then
		die "RUSTC=$RUSTC is ${found:-not a program that runs}, and $OLDEST_RUST or later is needed"
	else
		lack "rustc $OLDEST_RUST or later is not installed${found:+, only $found}" "${packages[@]}"
	fi
}

# choose_kernels_rustc HEADERS: sets `rustc`. Symbol names hold a hash of the compiler's
# whole version text, so even rustup's build of the same release will not do.
choose_kernels_rustc() {
	local text upstream found packages
	text=$(setting "$1" RUSTC_VERSION_TEXT)
	rustc=$(matching rustc "$text" "${RUSTC:-}") && return
	found=$("${RUSTC:-rustc}" --version 2>/dev/null) || found=
	[ -z "${RUSTC:-}" ] ||
		die "the kernel was built with '$text', but RUSTC=$RUSTC is '${found:-not a program that runs}':" \
			"leave RUSTC out, or name that very compiler"
	read -r _ upstream _ <<<"$text"
	packages=("$(pinned rustc "$upstream")" "$(pinned rust-src "$upstream")")
	if [ -z "$found" ]; then
		lack "rustc is not installed (the kernel was built with '$text')" "${packages[@]}"
	else
		lack "the kernel was built with '$text', but $(command -v rustc) is '$found'.
        Only the kernel's own compiler will do, and none of rustup's. It may stand behind
        rustup's on PATH; if it is elsewhere, name it with RUSTC=PATH" "${packages[@]}"
	fi
}

# choose_bindgen HEADERS: sets `bindgen`, to the kernel's own if that is here.
choose_bindgen() {
	bindgen=$(matching bindgen "$(setting "$1" BINDGEN_VERSION_TEXT)" "${BINDGEN:-}") && return
	bindgen=${BINDGEN:-bindgen}
	need "$bindgen" bindgen
}

# Neither Cargo's bindgen nor Debian 12's brings the libclang that it needs, and Debian 12's fails with
# 16 and later.
check_libclang() {
	local header
	command -v "$bindgen" >/dev/null || return 0
	header=$(mktemp --suffix=.h)
	echo 'struct outer { union { int field; }; };' >"$header"
	"$bindgen" "$header" &>/dev/null ||
		lack "$bindgen finds no libclang that it can use (LIBCLANG_PATH picks one of several)" libclang-dev
	rm "$header"
}

# check_source HEADERS: what rebuilding the metadata takes. Sets `tarball`.
check_source() {
	local version package kernel source
	need xz xz-utils
	if [ -n "$rustc" ] && ! has_core_source "$rustc"; then
		read -r _ version _ < <("$rustc" --version)
		lack "the source of Rust's core library is not installed" "$(pinned rust-src "$version")"
	fi

	version=$(version_of "$1")
	package=linux-source-${version%.*}
	tarball=${KSOURCE:-$sysroot/usr/src/$package.tar.xz}
	if [ -n "${KSOURCE:-}" ]; then
		[ -f "$tarball" ] || die "KSOURCE=$tarball is not a file: name a tarball of the kernel's source"
		return
	fi

	kernel=$(installed_version "linux-headers-$(release_of "$1")")
	source=$(installed_version "$package")
	if [ -z "$kernel" ]; then
		[ -f "$tarball" ] ||
			die "$1 holds no Rust metadata (rust/libkernel.rmeta), and no package says where its source is:" \
				"set KDIR to the tree that the kernel was built in, or KSOURCE to a tarball of its source"
	elif [ ! -f "$tarball" ]; then
		lack "the headers hold no Rust metadata, and the kernel's source, which it is rebuilt from, is not installed" \
			"$package=$kernel"
	elif [ "$source" != "$kernel" ]; then
		lack "the kernel is version $kernel, but $package is ${source:-of unknown version}.
        If apt no longer has the kernel's version, upgrade kernel, headers and source, and reboot" \
			"$package=$kernel"
	fi
}
