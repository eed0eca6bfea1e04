// SPDX-License-Identifier: GPL-2.0

//! TOML values that know their line, so that every mistake can name it.

use std::cell::RefCell;
use std::fmt::Display;
use toml::de::{DeTable, DeValue};
use toml::Spanned;

/// A mistake in the file, or a warning that a line does not do all that it says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub line: usize,
    pub cause: String,
}

pub type Checked<T> = Result<T, Fault>;

fn line_at(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    before.filter(|&byte| byte == b'\n').count() + 1
}

/// Text that was copied from a web page or a word processor, with the spaces that it seems to have.
fn plain_spaces(text: &str) -> String {
    let is_unseen = |c: &char| matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}');
    let seen = text.chars().filter(|c| !is_unseen(c));
    seen.map(|c| match c.is_whitespace() && !c.is_ascii() {
        true => ' ',
        false => c,
    })
    .collect()
}

fn not_toml(text: &str, error: &toml::de::Error) -> Fault {
    let line = line_at(text, error.span().map_or(0, |span| span.start));
    let advice = match text.lines().nth(line - 1) {
        Some(words) if words.contains(['“', '”', '„', '‘', '’']) => {
            "; quotes must be straight"
        }
        _ => "",
    };
    let cause = format!("not valid TOML: {}{advice}", error.message().trim());
    Fault { line, cause }
}

/// Parses `text`, and hands its top table to `read`.
pub fn parse<T>(text: &str, read: impl FnOnce(Item<'_>) -> Checked<T>) -> Checked<T> {
    let text = &plain_spaces(text);
    let table = DeTable::parse(text).map_err(|error| not_toml(text, &error))?;
    let value = Spanned::new(table.span(), DeValue::Table(table.into_inner()));
    let warnings = RefCell::default();
    read(Item::new(&Source { text, warnings }, "the file", &value))
}

struct Source<'a> {
    text: &'a str,
    warnings: RefCell<Vec<Fault>>,
}

/// A value, with the key that it has.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    source: &'a Source<'a>,
    pub key: &'a str,
    offset: usize,
    value: &'a DeValue<'a>,
}

impl<'a> Item<'a> {
    fn new(source: &'a Source<'a>, key: &'a str, value: &'a Spanned<DeValue<'a>>) -> Self {
        Self {
            source,
            key,
            offset: value.span().start,
            value: value.get_ref(),
        }
    }

    pub fn line(&self) -> usize {
        line_at(self.source.text, self.offset)
    }

    pub fn fault(&self, cause: impl Display) -> Fault {
        Fault {
            line: self.line(),
            cause: cause.to_string(),
        }
    }

    pub fn warn(&self, cause: impl Display) {
        self.source.warnings.borrow_mut().push(self.fault(cause));
    }

    /// The warnings that any item has given since this was last called.
    pub fn take_warnings(&self) -> Vec<Fault> {
        self.source.warnings.take()
    }

    fn mistyped(&self, expected: &str) -> Fault {
        let found = self.value.type_str();
        self.fault(format!("{} must be {expected} (found: {found})", self.key))
    }

    pub fn is_table(&self) -> bool {
        self.value.is_table()
    }

    /// A table's entries, in the file's order.
    pub fn entries(&self) -> Checked<Vec<Self>> {
        let table = self
            .value
            .as_table()
            .ok_or_else(|| self.mistyped("a table"))?;
        let entries = table.iter().map(|(key, value)| Self {
            offset: key.span().start,
            ..Self::new(self.source, key.get_ref(), value)
        });
        let mut entries: Vec<Self> = entries.collect();
        entries.sort_by_key(|entry| entry.offset);
        Ok(entries)
    }

    /// The entries with these keys, of a table that may have no others.
    pub fn fields<const N: usize>(&self, keys: [&str; N]) -> Checked<[Option<Self>; N]> {
        pick(self.entries()?, keys)
    }

    /// An array's elements. Any other value is a list of one.
    pub fn list(&self) -> Vec<Self> {
        match self.value.as_array() {
            Some(array) => array
                .iter()
                .map(|v| Self::new(self.source, self.key, v))
                .collect(),
            None => vec![*self],
        }
    }

    /// A string without the space around it, or a whole number as it was written.
    pub fn string(&self) -> Checked<String> {
        match self.value {
            DeValue::String(text) => Ok(text.trim().into()),
            DeValue::Integer(number) => Ok(number.to_string()),
            _ => Err(self.mistyped("text in quotes")),
        }
    }

    pub fn boolean(&self) -> Checked<bool> {
        let value = self.value.as_bool();
        value.ok_or_else(|| self.mistyped("true or false"))
    }

    /// Reads a string with `parse`, whose error says what was expected.
    pub fn read<T>(&self, parse: impl FnOnce(&str) -> Result<T, String>) -> Checked<T> {
        let text = self.string()?;
        parse(&text).map_err(|e| self.fault(format!("bad {} \"{text}\": expected {e}", self.key)))
    }

    /// Reads a string that is one of these words.
    pub fn choose<T: Copy>(&self, choices: &[(&str, T)]) -> Checked<T> {
        self.read(|text| {
            let chosen = choices.iter().find(|c| c.0.eq_ignore_ascii_case(text));
            let words: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
            let expected = || format!("one of: {}", words.join(" "));
            chosen.map(|choice| choice.1).ok_or_else(expected)
        })
    }
}

/// Sorts entries by these keys, and refuses any other.
pub fn pick<'a, const N: usize>(
    entries: Vec<Item<'a>>,
    keys: [&str; N],
) -> Checked<[Option<Item<'a>>; N]> {
    let mut fields = [None; N];
    for entry in entries {
        let Some(index) = keys.iter().position(|&key| key == entry.key) else {
            let advice = match intime_words::closest(entry.key, keys) {
                Some(key) => format!("did you mean \"{key}\"?"),
                None => format!("the keys here are: {}", keys.join(", ")),
            };
            return Err(entry.fault(format!("unknown key \"{}\"; {advice}", entry.key)));
        };
        fields[index] = Some(entry);
    }
    Ok(fields)
}
