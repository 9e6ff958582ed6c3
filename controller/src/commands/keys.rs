//! `keygen` and `export-tls`.

use std::path::PathBuf;

use clap::Args;
use selfsync_core::conductor::Failure;
use selfsync_proto::key_file;
use selfsync_proto::tls::{Credentials, SERVER_NAME};

use crate::{Exit, Fallible, output};

#[derive(Debug, Args)]
pub struct Keygen {
    /// A new file, which only its owner can read
    file: PathBuf,
}

impl Keygen {
    pub fn run(self) -> Fallible {
        key_file::generate(&self.file).map_err(|error| output::not_written(&self.file, &error))?;
        output::note(&format!(
            "wrote {}; give it to every node and to selfsyncctl with --key-file",
            self.file.display()
        ));
        Ok(Exit::Success)
    }
}

#[derive(Debug, Args)]
pub struct ExportTls {
    /// A new folder for ca.pem, client.pem and client.key, which are as secret as the key
    folder: PathBuf,
    /// The testbed key
    #[arg(long, value_name = "FILE", env = "SELFSYNC_KEY_FILE")]
    key_file: PathBuf,
}

impl ExportTls {
    pub fn run(self) -> Fallible {
        let credentials =
            Credentials::new(&key_file::read(&self.key_file).map_err(Failure::bad_input)?).map_err(Failure::other)?;
        let files = [
            ("ca.pem", credentials.authority),
            ("client.pem", credentials.certificate),
            ("client.key", credentials.private_key),
        ];
        let write = |(name, text): &(&str, String)| key_file::write_secret(&self.folder.join(name), text);
        std::fs::create_dir(&self.folder)
            .and_then(|()| files.iter().try_for_each(write))
            .map_err(|error| output::not_written(&self.folder, &error))?;
        output::note(&format!("wrote {}; clients must expect the server name {SERVER_NAME:?}", self.folder.display()));
        Ok(Exit::Success)
    }
}
