//! `discover`.

use std::path::PathBuf;

use clap::Args;

use crate::remote::Network;
use crate::{Exit, Fallible, output};

#[derive(Debug, Args)]
pub struct Discover {
    /// Write this new file, not standard output
    file: Option<PathBuf>,
    #[command(flatten)]
    network: Network,
}

impl Discover {
    pub fn run(self) -> Fallible {
        let (mut text, listening) = self.network.discover()?;
        listening.strangers().for_each(|stranger| output::warn(&stranger));
        if let Some(key_file) = self.network.key_file.and_then(|path| path.canonicalize().ok()) {
            text += &format!("\n[control]\nkey_file = {}\n", toml::Value::from(key_file.to_string_lossy().as_ref()));
        }
        output::write_new(self.file.as_deref(), &text)?;
        Ok(Exit::Success)
    }
}
