//! `reproduce`: the paper's experiments.

mod classical;
mod example1;
mod example2;

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::report::page::Page;
use crate::{Exit, Fallible, cannot, interrupt, output};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Experiment {
    /// Consensus and clusters on graphs of three components
    Example1,
    /// ML estimation by 40 nodes with fading links
    Example2,
    /// Classical consensus as delay passes its threshold
    Classical,
}

#[derive(Debug, Args)]
pub struct Reproduce {
    /// Which to redo [default: all]
    experiments: Vec<Experiment>,
    /// Where the page, the figures and Example 1's records go
    #[arg(long, value_name = "DIR", default_value = "reproduction")]
    out: PathBuf,
    /// Run Example 1 on real local daemons, not in the simulator
    #[arg(long)]
    local: bool,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// For Example 2
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(2..=100_000))]
    realisations: u32,
}

/// An experiment's words and table, for both the page and the terminal.
struct Findings {
    title: &'static str,
    setting: String,
    table: Vec<Vec<String>>,
    figures: Vec<crate::report::page::Figure>,
}

impl Reproduce {
    pub fn run(self) -> Fallible {
        interrupt::check()?;
        std::fs::create_dir_all(&self.out).map_err(cannot("make", &self.out))?;
        let mut page = Page::new("The experiments of Scutari, Barbarossa and Pescosolido, redone");
        for experiment in Experiment::value_variants()
            .iter()
            .filter(|it| self.experiments.is_empty() || self.experiments.contains(it))
        {
            let Findings { title, setting, table, figures } = match experiment {
                Experiment::Example1 => example1::run(&self)?,
                Experiment::Example2 => example2::run(&self)?,
                Experiment::Classical => classical::run(&self)?,
            };
            output::write_raw(&format!("{title}\n{}\n", output::table(&table)))?;
            page.heading(title);
            page.paragraph(&setting);
            page.table(&table, true);
            figures.into_iter().for_each(|figure| page.figure(figure));
        }
        output::print(&page.write(&self.out)?.display().to_string())?;
        Ok(Exit::Success)
    }
}
