// SPDX-License-Identifier: GPL-2.0

//! Splits a line of a table into its values.

/// What parts columns, other than spaces. A comma comes last, since it may be in a number.
pub const SEPARATORS: [char; 4] = ['|', ';', '\t', ','];
/// What a comment begins with.
pub const COMMENT: [char; 2] = ['#', '%'];
/// What a spreadsheet writes in a cell that it could not compute. It is no comment.
const ERRORS: [&str; 6] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!"];

/// A number, with a decimal point or comma. Spaces and apostrophes may part its thousands.
pub fn number(field: &str) -> Option<f64> {
    let digits = field.replace(|c: char| c.is_whitespace() || "'’".contains(c), "");
    let number: f64 = digits.replace(',', ".").parse().ok()?;
    number.is_finite().then_some(number)
}

/// Whether a field says that there is no value.
pub fn is_absent(field: &str) -> bool {
    matches!(field, "" | "N/A")
}

/// Splits a line, but not between double quotes.
pub fn split(line: &str, parts: impl Fn(char) -> bool) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let fields = line.split(move |c| {
        quoted ^= c == '"';
        !quoted && parts(c)
    });
    fields.map(|field| field.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\''))
}

fn uncommented(line: &str) -> &str {
    let is_comment = |&at: &usize| !ERRORS.iter().any(|error| line[at..].starts_with(error));
    let mut marks = line.match_indices(COMMENT).map(|mark| mark.0);
    &line[..marks.find(is_comment).unwrap_or(line.len())]
}

/// The cells between each `separator`, of which some may be empty.
pub fn cells(line: &str, separator: char) -> Vec<&str> {
    split(uncommented(line), |c| c == separator).collect()
}

/// The values of a line, whatever parts them, up to the side data that ffprobe adds to some.
pub fn fields(line: &str) -> Vec<&str> {
    let line = uncommented(line).trim();
    // Beside any other separator, a comma is a decimal comma.
    let is_one = |word: &str| !word.contains(',') || number(word.trim_matches('"')).is_some();
    let spaced = line.contains(' ') && !line.contains(", ") && line.split(' ').all(is_one);
    let commas = !spaced && !line.contains([';', '\t', '|']);
    let spaces = !line.contains(';');
    let parts =
        |c: char| ";|\t".contains(c) || (spaces && c.is_whitespace()) || (commas && c == ',');
    let fields = split(line, parts).filter(|field| !field.is_empty());
    fields.take_while(|&field| field != "side_data").collect()
}
