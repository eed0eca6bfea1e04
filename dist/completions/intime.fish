# SPDX-License-Identifier: GPL-2.0
# Fish completion for intime(8). The command itself knows what may follow.
INTIME_COMPLETE=fish intime | source
