# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Bash completion for intime(8). The command itself knows what may follow.
eval "$(INTIME_COMPLETE=bash intime)"
