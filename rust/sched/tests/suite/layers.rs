// SPDX-License-Identifier: GPL-2.0

//! Imports point one way: from each group of modules in `lib.rs` only to the groups below it.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

fn words(text: &str) -> impl Iterator<Item = &str> {
    (text.split(|c: char| !c.is_alphanumeric() && c != '_')).filter(|word| !word.is_empty())
}

/// The source of a module and of those within it, without comments and unit tests.
fn source(path: &Path) -> String {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        return entries
            .map(|entry| source(&entry.unwrap().path()))
            .collect();
    }
    let text = fs::read_to_string(path.with_extension("rs")).unwrap();
    let code = text.split("#[cfg(test)]").next().unwrap().lines();
    Vec::from_iter(code.map(|line| line.split("//").next().unwrap())).join(" ")
}

#[test]
fn no_module_imports_from_its_own_group_or_one_above() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let lib = fs::read_to_string(root.join("lib.rs")).unwrap();
    let mut depths = HashMap::new();
    for (depth, group) in lib.split("\n\n").enumerate() {
        let lines = group.lines().map(|line| line.trim_start_matches("pub "));
        let modules = lines.filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'));
        depths.extend(modules.map(|module| (module, depth)));
    }
    // The module behind each name at the crate's root.
    let mut homes = HashMap::<_, _>::from_iter(depths.keys().map(|&module| (module, module)));
    for path in lib.lines().filter_map(|line| line.strip_prefix("pub use ")) {
        let (module, names) = (
            words(path).next().unwrap(),
            path.rsplit("::").next().unwrap(),
        );
        homes.extend(words(names).map(|name| (name, module)));
    }
    assert!(depths.len() > 10);

    for (&module, &depth) in &depths {
        for path in source(&root.join(module)).split("crate::").skip(1) {
            let names = match path.strip_prefix('{') {
                Some(list) => list.split('}').next().unwrap(),
                None => words(path).next().unwrap(),
            };
            for name in words(names) {
                let home = homes.get(name).unwrap_or(&"released");
                assert!(
                    *home == module || depths[home] > depth,
                    "{module} imports {name}"
                );
            }
        }
    }
}
