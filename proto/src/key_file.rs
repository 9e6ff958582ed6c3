//! The testbed key on disk: one line, `selfsync-key-v1:` and 64 hexadecimal digits.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use selfsync_core::identity::Key;

const PREFIX: &str = "selfsync-key-v1:";

/// Writes a new key that only its owner can read. It never replaces a file.
pub fn generate(path: &Path) -> io::Result<()> {
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
    write_secret(path, &format!("{PREFIX}{}\n", hex::encode(secret)))
}

pub fn write_secret(path: &Path, text: &str) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()
}

pub fn read(path: &Path) -> Result<Key, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(1024).read_to_end(&mut bytes));
    read.map_err(|error| format!("can't read the key file {}: {error}", path.display()))?;
    let text = selfsync_text::decode(&bytes, None).map(|decoded| decoded.text).unwrap_or_default();
    let mut secret = [0; 32];
    match text.trim().strip_prefix(PREFIX).map(|digits| hex::decode_to_slice(digits, &mut secret)) {
        Some(Ok(())) => Ok(Key::new(secret)),
        _ => Err(format!("{} is not a selfsync key; make one with `selfsyncctl keygen FILE`", path.display())),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_new_key_is_private_and_never_replaces_one() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        generate(&path).unwrap();
        let before = read(&path).unwrap().derive("test");
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(generate(&path).unwrap_err().kind(), io::ErrorKind::AlreadyExists);
        assert_eq!(read(&path).unwrap().derive("test"), before);
    }

    #[test]
    fn a_version_1_key_opens_even_after_a_trip_through_windows() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("\u{feff}selfsync-key-v1:{}\r\n", "2a".repeat(32))).unwrap();
        assert_eq!(read(file.path()).unwrap().derive("test"), Key::new([42; 32]).derive("test"));
    }
}
