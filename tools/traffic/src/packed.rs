// SPDX-License-Identifier: GPL-2.0

//! Files that may be compressed.

use flate2::read::MultiGzDecoder;
use std::io::{self, Cursor, Read};

/// How other compressed files begin, and the commands that unpack them.
const OTHERS: [(&[u8], &str); 5] = [
    (b"\xfd7zXZ", "unxz"),
    (b"\x28\xb5\x2f\xfd", "unzstd"),
    (b"\x04\x22\x4d\x18", "unlz4"),
    (b"BZh", "bunzip2"),
    (b"PK\x03\x04", "unzip, or save a spreadsheet as CSV"),
];

/// The contents of `input`, unpacked as they are read if it was made by gzip. If such a file was
/// cut off, what it holds is followed by an error of the kind [`io::ErrorKind::UnexpectedEof`].
pub fn unpack<'a>(mut input: impl Read + Send + 'a) -> io::Result<Box<dyn Read + Send + 'a>> {
    let mut start = Vec::new();
    input.by_ref().take(8).read_to_end(&mut start)?;
    if let Some((_, command)) = OTHERS.iter().find(|other| start.starts_with(other.0)) {
        let why = format!("it is compressed, and not by gzip: unpack it with {command}");
        return Err(io::Error::other(why));
    }
    let gzip = start.starts_with(&[0x1f, 0x8b]);
    let whole = Cursor::new(start).chain(input);
    Ok(match gzip {
        true => Box::new(MultiGzDecoder::new(whole)),
        false => Box::new(whole),
    })
}
