// SPDX-License-Identifier: GPL-2.0

//! `intime apply`'s file, from its bytes to the commands that it would run.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = intime_traffic::text::decode(bytes) else {
        return;
    };
    match intime::commands(&text) {
        Ok(commands) => {
            for command in commands {
                assert!(!command.contains('\n'), "{command}");
            }
        }
        Err(line) => assert!((1..=text.split('\n').count()).contains(&line)),
    }
});
