// SPDX-License-Identifier: GPL-2.0

//! Text files, however they were saved.

use crate::Error;

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    if bytes.len() % 2 != 0 {
        let end = bytes.len();
        return Err(Error(format!("byte {end}: cut short inside a character")));
    }
    let units: Vec<u16> = bytes.chunks(2).map(|b| unit([b[0], b[1]])).collect();
    Ok(String::from_utf16_lossy(&units))
}

/// UTF-8, in which any other byte is taken for Windows's Western code page. Only its spaces, quotes
/// and dashes matter: they are what a word processor puts in place of plain ones.
fn utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text.extend(chunk.invalid().iter().map(|&byte| match byte {
            0x91..=0x94 => ['‘', '’', '“', '”'][usize::from(byte - 0x91)],
            0x96 => '–',
            0xa0.. => char::from(byte),
            _ => char::REPLACEMENT_CHARACTER,
        }));
    }
    text
}

/// Without the colours of a terminal that it was saved from.
fn uncoloured(text: &str) -> String {
    let mut parts = text.split("\x1b[");
    let mut plain = String::from(parts.next().unwrap_or_default());
    for part in parts {
        let rest = part.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        // Any other sequence is left to be refused.
        plain += rest.strip_prefix(['m', 'K']).unwrap_or("\x1b");
    }
    plain
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
///
/// Letters of a legacy code page may come out wrong, which does no harm in a comment. Control
/// characters mean that the file is not text.
pub fn decode(bytes: &[u8]) -> Result<String, Error> {
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes),
    };
    // Files that were joined have a mark at each seam, and DOS ends a file with Ctrl-Z.
    let text = (uncoloured(text.trim_end_matches('\x1a')).replace('\u{feff}', ""))
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    match text.find(|c: char| c.is_ascii_control() && !c.is_ascii_whitespace()) {
        Some(at) => {
            let line = text[..at].matches('\n').count() + 1;
            Err(Error(format!("line {line}: binary data, not text")))
        }
        None => Ok(as_meant(&text)),
    }
}

/// Without the fences that come with code from a chat or a web page, and with plain letters and
/// digits for the wide ones of an East Asian keyboard. Lines keep their numbers.
fn as_meant(text: &str) -> String {
    let lines = text.split_inclusive('\n');
    let lines = lines.map(|line| match line.starts_with("```") {
        true => &line[line.trim_end_matches('\n').len()..],
        false => line,
    });
    let narrow = |c| match c {
        '！'..='～' => char::from((u32::from(c) - u32::from('！')) as u8 + b'!'),
        _ => c,
    };
    lines.flat_map(str::chars).map(narrow).collect()
}
