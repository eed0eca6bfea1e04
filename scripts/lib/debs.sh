# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Unpacking packages of any Debian release and processor, from the build root's mirror. Nothing is
# installed, and none of their scripts is run. Source common.sh first.

# use_archive STATE SUITE ARCH [deb-src]: has apt, in this shell, see that archive and nothing installed.
use_archive() {
	local state=$1/$2-$3 mirror
	export APT_CONFIG=$state/apt.conf
	[ ! -e "$APT_CONFIG" ] || return 0
	read -r _ mirror _ </etc/apt/sources.list
	mkdir -p "$state"/{lists,archives}/partial
	touch "$state/status"
	# Backports depend on their release.
	printf "${4:-deb} %s main\n" "$mirror $2" "$mirror ${2%-backports}" | uniq >"$state/sources.list"
	cat >"$APT_CONFIG" <<-END
		APT { Architecture "$3"; Architectures { "$3"; }; Sandbox::User "root"; };
		APT::Default-Release "$2";
		Acquire::Languages "none";
		Dir { State "$state"; State::status "$state/status"; Cache "$state"; };
		Dir::Etc { SourceList "$state/sources.list"; SourceParts "$state/none"; };
	END
	apt-get update --error-on=any
}

# depends PACKAGE PATTERN: those of its dependencies whose names match.
depends() {
	apt-cache depends "$1" | sed -n 's/^ *|\?Depends: <\?\([^:>]*\).*/\1/p' | grep -E "$2"
}

# unpack DIRECTORY PACKAGE...
unpack() {
	(cd "${APT_CONFIG%/*}/archives" && apt-get download "${@:2}")
	unpack_downloads "$1"
}

# unpack_with_dependencies DIRECTORY PACKAGE...
unpack_with_dependencies() {
	apt-get install --download-only -y "${@:2}"
	unpack_downloads "$1"
}

# unpack_source DIRECTORY SUITE PACKAGE: its upstream source, without Debian's patches.
unpack_source() (
	state=$(mktemp -d)
	use_archive "$state" "$2" amd64 deb-src
	(cd "$state" && apt-get source --download-only --tar-only "$3")
	rm -rf "$1"
	mkdir -p "$1"
	tar -xf "$state/$3"_*.orig.tar.*[z2] -C "$1" --strip-components=1 --no-same-owner
	rm -r "$state"
)

# Older packages have files in /lib, /bin and /sbin, which are now links into /usr.
unpack_downloads() {
	local folder package
	for folder in bin lib sbin; do
		mkdir -p "$1/usr/$folder"
		ln -sfn "usr/$folder" "$1/$folder"
	done
	for package in "${APT_CONFIG%/*}"/archives/*.deb; do
		dpkg-deb --fsys-tarfile "$package" |
			tar -x -C "$1" --keep-directory-symlink --no-same-owner --exclude='./usr/share/'{doc,locale,man}
		rm "$package"
	done
}
