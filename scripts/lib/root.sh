# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Making and entering Debian roots. Source common.sh first.

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo --preserve-env)

# Installs those of the named packages that this machine lacks.
host_needs() {
	local package absent=()
	command -v apt-get >/dev/null || die "this needs a Debian host (no apt-get found)"
	if [ ${#as_root[@]} -gt 0 ]; then
		sudo true || die "making the build root needs root: install sudo, or run as root"
	fi
	for package; do
		dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
			absent+=("$package")
	done
	[ ${#absent[@]} -gt 0 ] || return 0
	# The keyring is named even when present: an old one cannot verify a newer release.
	step "installing ${absent[*]} on this machine" "$cache/log/host" \
		"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive sh -c \
		'apt-get update; apt-get install -y --no-install-recommends "$@"' sh "$@"
}

# The Debian mirror that this machine uses, if it names one.
host_mirror() {
	# shellcheck disable=SC2016
	apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' |
		grep -E '^https?:' | head -n 1 || true
}

# How this machine's apt treats the dates on its mirror's indexes, which matters
# where that is a snapshot. Nothing, unless its administrator has said so.
host_mirror_policy() {
	apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date | grep -v '"";$' || true
}

# bootstrap ROOT: a bare Debian that can install more.
bootstrap() {
	local root=$1 mirror policy
	mirror=$(host_mirror)
	policy=$(host_mirror_policy | tr '\n' ' ')
	"${as_root[@]}" rm -rf --one-file-system "$root"
	"${as_root[@]}" mmdebstrap --mode=root --variant=apt --architectures=amd64 \
		--include=ca-certificates,debian-archive-keyring \
		--aptopt='APT::Install-Recommends "false"' --aptopt='Acquire::Retries "3"' \
		${policy:+--aptopt="$policy"} \
		--dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/locale/*' \
		"$suite" "$root" ${mirror:+"$mirror"}
	if [ "$suite" = trixie ]; then
		sed -n "1s/ $suite / $suite-backports /p" "$root/etc/apt/sources.list" |
			"${as_root[@]}" tee "$root/etc/apt/sources.list.d/backports.list"
	fi
	"${as_root[@]}" touch "$root/.bootstrapped"
}

packages_in() {
	grep -v '^#' "$checkout/scripts/packages/$1" | xargs -n 1 | sort
}

# The file, inside a root, that says a package list is installed.
list_stamp() {
	echo "/.packages-$1-$(packages_in "$1" | digest)"
}

# install_list ROOT LIST: a package may be another processor's, as NAME:ARCH.
install_list() {
	local packages package
	mapfile -t packages < <(packages_in "$2")
	for package in "${packages[@]}"; do
		[[ $package != *:* ]] || enter "$1" 0:0 dpkg --add-architecture "${package#*:}"
	done
	enter "$1" 0:0 sh -ec 'apt-get update; apt-get install -y "$@"; apt-get clean' sh "${packages[@]}"
	"${as_root[@]}" touch "$1$(list_stamp "$2")"
}

# install_kernel ROOT: the suite's newest kernel, with headers and source of the
# same version. The image package is left out: it would build an initramfs.
install_kernel() {
	local from=$suite
	[ "$suite" != trixie ] || from=$suite-backports
	# shellcheck disable=SC2016
	enter "$1" 0:0 bash -euo pipefail -c '
		apt-get update
		release=$(apt-cache show "linux-headers-amd64/$1" |
			sed -n "s/^Depends:.*linux-headers-\([^ ,]*\).*/\1/p" | head -n 1)
		version=$(apt-cache show "linux-headers-$release" | sed -n "s/^Version: //p" | head -n 1)
		series=$(grep -oE "^[0-9]+\.[0-9]+" <<<"$release")
		apt-get install -y -t "$1" linux-{binary,modules,headers}-"$release=$version" \
			"linux-source-$series=$version"
		apt-get clean
		depmod "$release"
		echo "$release" >/.kernel-release' bash "$from"
}

# enter [--exec] ROOT UID:GID COMMAND...: the mounts live in a namespace of
# their own, so they end with the command.
enter() {
	local run=() name passed=()
	if [ "$1" = --exec ]; then
		run=(exec)
		shift
	fi
	for name in TERM CI MAKEFLAGS SEED CASES GUEST {http,https,no}_proxy {HTTP,HTTPS,NO}_PROXY "${!INTIME_@}"; do
		[ -z "${!name:-}" ] || passed+=("$name=${!name}")
	done
	# shellcheck disable=SC2016
	"${run[@]}" "${as_root[@]}" unshare --mount bash -euc '
		root=$1 user=$2 checkout=$3 cache=$4
		shift 4
		mkdir -p "$root/cache" "$root$checkout"
		mount --bind "$root" "$root"
		mount -t proc proc "$root/proc"
		mount --rbind /dev "$root/dev"
		mount --bind "$cache" "$root/cache"
		mount --bind "$checkout" "$root$checkout"
		# Reach the network as this machine does.
		cp /etc/resolv.conf /etc/hosts "$root/etc/" 2>/dev/null || true
		bundle=/etc/ssl/certs/ca-certificates.crt
		[ ! -f $bundle ] || cmp -s $bundle "$root$bundle" || cp $bundle "$root$bundle"
		exec "$(PATH=/usr/sbin:/sbin:$PATH command -v chroot)" --userspec="$user" "$root" \
			env -i -C "$checkout" "$@"
	' bash "$1" "$2" "$checkout" "$cache" "${passed[@]}" \
		PATH=/usr/sbin:/usr/bin HOME=/cache/home CARGO_HOME=/cache/cargo LC_ALL=C.UTF-8 \
		DEBIAN_FRONTEND=noninteractive SUITE="$suite" INTIME_CACHE=/cache INTIME_IN_ROOT=1 \
		CARGO_TARGET_DIR="$checkout/build/$suite/cargo" "${@:3}"
}
