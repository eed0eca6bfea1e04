# SPDX-License-Identifier: GPL-2.0
# Reads LLVM's remarks on stack frames, and fails if any has more than `limit` bytes.

$1 == "Function:" { name = $2 }

$2 == "NumStackBytes:" {
	gsub(/[^0-9]/, "", $3)
	if ($3 + 0 > limit) {
		printf "error: a stack frame of %d bytes, above FRAME_LIMIT=%d, in %s\n", $3, limit, name
		failed = 1
	}
}

END { exit failed }
