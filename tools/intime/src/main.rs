// SPDX-License-Identifier: GPL-2.0

//! The `intime` command.

fn main() -> std::process::ExitCode {
    intime::main()
}
