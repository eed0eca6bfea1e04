#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The module cannot panic: it does not link with any of Rust's ways to.
# shellcheck source=tests/lib.sh
. "$(dirname "$0")/../lib.sh"
# Built from the headers alone, it has what it uses of `core` within it.
symbols=$(nm "$INTIME_MODULE_DIR/sch_intime.ko")

no_panic() {
	[[ $symbols = *_4core3fmt5write* ]] || fail 'the module has no symbol of core'
	if grep -E ' U _R.*(panic|_fail|unwrap)|9panicking|rust_begin_unwind|rust_helper_BUG|could_panic' <<<"$symbols"; then
		fail 'the module can panic'
	fi
}

# Debug assertions are there to panic. That they do not is what the other suites show.
asserts() {
	[[ $symbols = *panic* && $symbols = *__asan* ]]
}

# The C shim would refer to it anyway, so this looks at the Rust alone.
sanitized() {
	[[ $(nm --undefined-only "$INTIME_MODULE_DIR/module.o") = *__asan_load8* ]]
}

if ((debug)) && [ "$(<"$INTIME_MODULE_DIR/route")" = kernel ]; then
	check 'the module is built with KASAN and debug assertions' asserts
else
	check 'the module refers to no panic' no_panic
	((!debug)) || check 'the module is built with KASAN' sanitized
fi
finish
