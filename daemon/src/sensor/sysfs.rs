//! Finds a device by name, since the kernel's numbers change between boots.

use std::path::{Path, PathBuf};

use super::file;

/// The one device in `class` that `matches`, or `wanted` itself if that is a path.
pub(super) fn find(class: &Path, wanted: &str, matches: impl Fn(&Path) -> bool) -> Result<PathBuf, String> {
    if wanted.starts_with('/') {
        return Ok(wanted.into());
    }
    let entries =
        std::fs::read_dir(class).map_err(|error| format!("{}: {error}; is the driver loaded?", class.display()))?;
    let mut found: Vec<PathBuf> = entries
        .flatten()
        .map(|entry| entry.path())
        .filter(|path| path.ends_with(wanted) && !wanted.is_empty() || matches(path))
        .collect();
    found.sort();
    match found.as_slice() {
        [only] => Ok(only.clone()),
        [] if wanted.is_empty() => Err(format!("{} holds no such device", class.display())),
        [] => Err(format!("{} holds no device called {wanted:?}", class.display())),
        several => {
            let names: Vec<_> = several.iter().filter_map(|path| path.file_name()?.to_str()).collect();
            Err(format!("several devices fit; name one of {}", names.join(", ")))
        }
    }
}

/// Whether a device's attribute is `wanted`, less any `@address`.
pub(super) fn is_called(device: &Path, attribute: &str, wanted: &str) -> bool {
    file::read_text(&device.join(attribute), file::MOST_BYTES)
        .is_ok_and(|name| name.trim() == wanted || name.split('@').next() == Some(wanted))
}

pub(super) fn number(path: &Path) -> Result<f64, String> {
    file::read(path).map(|numbers| numbers[0])
}

/// A stand-in for `/sys`.
#[cfg(test)]
pub(super) fn fake(files: &[(&str, &str)]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in files {
        std::fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
        std::fs::write(root.path().join(path), text).unwrap();
    }
    root
}
