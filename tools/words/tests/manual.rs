// SPDX-License-Identifier: GPL-2.0

//! The manual and the cases for tdc.py keep up with the table of options.

use intime_uapi::stats::Counter;
use intime_uapi::{kind, Attr, Type};
use std::{fs, path::Path};

fn assert_has(files: &[&str], wanted: impl IntoIterator<Item = &'static str>) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let read = |file: &&str| fs::read_to_string(root.join(file)).expect(file);
    let text: String = files.iter().map(read).collect();
    let text = text.replace("\\-", "-");
    for word in wanted {
        let is_gap = |c: char| !c.is_ascii_alphanumeric() && !"_+".contains(c) && !word.contains(c);
        assert!(text.split(is_gap).any(|w| w == word), "{files:?}: {word}");
    }
}

/// Every word that is typed for an option.
fn words(attr: Attr) -> Vec<&'static str> {
    match attr.spec().value {
        Type::Switch(words) => words.to_vec(),
        Type::Choice(words) => [words, &[attr.name()]].concat(),
        _ => vec![attr.name()],
    }
}

#[test]
fn every_option_is_in_its_manual_page_and_has_a_tdc_case() {
    for kind in kind::ALL {
        let all = || kind.options().flat_map(words);
        let cases = format!("tests/control/tdc/{}.json", kind.name);
        assert_has(&[&format!("man/tc-{}.8", kind.name)], all().chain(["mbps"]));
        assert_has(&["docs/reference/options.md"], all());
        assert_has(&[&cases, "tests/control/tdc/common.json"], all());
    }
}

#[test]
fn every_counter_is_explained() {
    for file in ["man/tc-adq.8", "docs/reference/options.md"] {
        assert_has(&[file], Counter::ALL.iter().map(|counter| counter.name()));
    }
}
