// SPDX-License-Identifier: GPL-2.0

//! Writes the file in one step, and keeps the one that was there.

use super::takeover::unused_name;
use crate::Result;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// What the packages install. Nothing is lost with it.
const SAMPLE: &[u8] = include_bytes!("../../../../dist/intime.toml");

/// Where the file goes, and what is there now.
pub struct Place {
    path: PathBuf,
    found: Option<Vec<u8>>,
    /// Where that is kept, if it is the user's own.
    pub copy: Option<PathBuf>,
}

/// The new text, beside its place. It is removed unless it is [put there](Self::commit).
pub struct Staged<'a>(&'a Place, PathBuf);

fn content(path: &Path) -> io::Result<Option<Vec<u8>>> {
    match fs::metadata(path) {
        Ok(file) if file.is_file() => fs::read(path).map(Some),
        Ok(_) => Err(io::Error::other("not a plain file")),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

impl Place {
    pub fn look(path: &Path) -> Result<Self> {
        let found = content(path).map_err(|error| format!("{}: {error}", path.display()))?;
        // A symbolic link stays one.
        let path = fs::canonicalize(path).unwrap_or(path.into());
        let is_own = found
            .as_ref()
            .is_some_and(|text| !text.is_empty() && text != SAMPLE);
        Ok(Self {
            copy: is_own.then(|| unused_name(&path, "old")),
            path,
            found,
        })
    }

    pub fn exists(&self) -> bool {
        self.found.is_some()
    }

    fn fault(&self, error: io::Error) -> String {
        let is_denied = error.kind() == io::ErrorKind::PermissionDenied;
        let advice = if is_denied {
            crate::apply::command::NEEDS_ROOT
        } else {
            ""
        };
        format!("cannot write {}: {error}{advice}", self.path.display())
    }

    pub fn stage(&self, text: &str) -> Result<Staged<'_>> {
        let write = || {
            if content(&self.path)? != self.found {
                return Err(io::Error::other("it has changed since you were asked"));
            }
            let name = unused_name(&self.path, "new");
            let mut file = File::create_new(&name)?;
            let staged = Staged(self, name);
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            Ok(staged)
        };
        Ok(write().map_err(|error| self.fault(error))?)
    }
}

impl Staged<'_> {
    pub fn commit(self) -> Result<()> {
        let Self(place, name) = &self;
        let put = || {
            if let Some(copy) = &place.copy {
                fs::copy(&place.path, copy)?;
            }
            fs::rename(name, &place.path)
        };
        Ok(put().map_err(|error| place.fault(error))?)
    }
}

impl Drop for Staged<'_> {
    fn drop(&mut self) {
        // After a commit it is gone already.
        let _ = fs::remove_file(&self.1);
    }
}
