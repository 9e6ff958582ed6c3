//! `manuals`.

use std::path::PathBuf;

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use crate::{Exit, Fallible, cannot};

#[derive(Debug, Args)]
pub struct Manuals {
    /// Where to write them
    folder: PathBuf,
}

impl Manuals {
    pub fn run(self) -> Fallible {
        let write = |mut command: clap::Command| {
            let name = command.get_name().to_owned();
            std::fs::create_dir_all(&self.folder)?;
            clap_mangen::generate_to(command.clone(), &self.folder)?;
            [Shell::Bash, Shell::Zsh, Shell::Fish]
                .into_iter()
                .try_for_each(|shell| clap_complete::generate_to(shell, &mut command, &name, &self.folder).map(drop))
        };
        [crate::cli::Cli::command(), selfsync_daemon::Flags::command()]
            .into_iter()
            .try_for_each(write)
            .map_err(cannot("write in", &self.folder))?;
        Ok(Exit::Success)
    }
}
