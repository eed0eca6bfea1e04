# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154,SC2030,SC2031
# Choosing between the kernel's own Rust crates and the stand-in. Source requirements.sh first.

# The first whose crate `kernel` has all that we use. Stable kernels take no new Rust.
readonly OLDEST_CRATES=7.2

# choose_route HEADERS: notes what the route lacks, and sets
#   route           kernel or headers
#   how             that, and why, for the user
#   rustc, bindgen  the tools
#   tree            what Kbuild runs in
#   tarball, key    if that must first be made: from what, and what it is then stamped with
choose_route() {
	local obstacle
	case ${INTIME_ROUTE:-} in
	kernel) take_kernel_route "$1" ;;
	headers) take_headers_route "$1" 'INTIME_ROUTE says so' ;;
	'')
		if obstacle=$(lacking=() reasons=() && try_kernel_route "$1" 2>&1); then
			take_kernel_route "$1"
		else
			obstacle=${obstacle#intime: } obstacle=${obstacle%%$'\n'*}
			take_headers_route "$1" "${obstacle%%: *}"
		fi
		;;
	*) die "INTIME_ROUTE is 'kernel' or 'headers', not '$INTIME_ROUTE'" ;;
	esac
}

# For a subshell. It fails with the first thing that is in the way.
try_kernel_route() {
	take_kernel_route "$1"
	[ -z "$tarball" ] || [ -z "${CROSS_COMPILE:-}" ] || die "the headers hold no Rust metadata"
	local reason
	# Either route needs bindgen.
	for reason in "${reasons[@]}"; do
		[[ $reason = *bindgen* ]] || die "$reason"
	done
}

take_kernel_route() {
	[ "$(setting "$1" RUST)" = y ] || die "the kernel was built without CONFIG_RUST"
	! older "$(release_of "$1")" $OLDEST_CRATES || die "the kernel's Rust crates are older than $OLDEST_CRATES"
	route=kernel how="on the kernel's own Rust crates" tree=$1 tarball=''
	choose_kernels_rustc "$1"
	choose_bindgen "$1"
	has_metadata "$1" && return
	tree=$cache/kernel-$(release_of "$1")
	key=$(cat "$1"/{.config,Module.symvers} | digest)
	[ "$(cat "$tree/.made-from" 2>/dev/null)" = "$key" ] || check_source "$1"
}

# take_headers_route HEADERS WHY
take_headers_route() {
	local refused
	route=headers how="from its headers alone, since ${2%.}" tree=$1 tarball=''
	# shellcheck disable=SC2016
	refused=$(MAKEFLAGS='' make -s -f <(grep '^CONFIG_\w*=[y0-9]*$' "$1/.config") \
		-f "$checkout/scripts/kbuild/codegen.mk" -f - rustc_version='rustc 1.0' <<<'refused: ; @echo $(refused)')
	[ -z "$refused" ] || die "the module can be built only $how, and then cannot match $refused"
	choose_any_rustc
	bindgen=${BINDGEN:-bindgen}
	need "$bindgen" bindgen
	check_libclang
}
