# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What this machine's tc can do. Source common.sh first.

tc_path() {
	PATH=$PATH:/usr/sbin:/sbin command -v tc
}

# Built with SHARED_LIBS=n, or as part of BusyBox, it does not import dlopen().
tc_loads_plugins() {
	grep -qaw dlopen "$(tc_path)"
}

need_plugins() {
	tc_loads_plugins || die "$(tc_path) cannot load plugins, so it would not know intime's qdiscs." \
		"Install iproute2's full tc: on OpenWrt, tc-full in place of tc-tiny"
}

# Where tc looks for plugins. Another machine's has Debian's layout if its compiler does, unless
# it is for musl. Source cross.sh first.
plugin_folder() {
	local layout=''
	if [ -n "${CROSS_COMPILE:-}" ]; then
		! cross_defines __GLIBC__ || layout=$("${CROSS_COMPILE}gcc" -print-multiarch)
		realpath -ms "/usr/lib/$layout/tc"
		return
	fi
	[ -z "$(tc_path)" ] || need_plugins
	grep -saoE -m 1 '/usr/lib[[:alnum:]_/-]*/tc\b' "$(tc_path)" | sed -n 1p ||
		die "cannot tell where tc looks for plugins: install iproute2, or set TC_LIB_DIR"
}
