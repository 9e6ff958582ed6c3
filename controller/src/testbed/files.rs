//! The files that make up a testbed.

use std::io::Read;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use selfsync_core::conductor::Failure;
use selfsync_text::{self as text, DecimalMark};

use super::draft::Draft;
use super::graph_file::{self, Asked, Direction};
use super::{Loaded, RunFlags, csv_file, toml_file};
use crate::Fallible;

const DEFAULT_FILE: &str = "testbed.toml";
/// After any unzipping.
const MOST_BYTES: u64 = 128 << 20;

#[derive(Clone, Debug, Default, Args)]
pub struct Files {
    /// The testbed file [default: ./testbed.toml]
    #[arg(value_name = "TESTBED.toml")]
    pub file: Option<PathBuf>,
    /// A table of nodes: name, value, weight, address. It adds to the file's
    #[arg(long, value_name = "CSV")]
    pub(super) nodes: Option<PathBuf>,
    /// A graph: a table of from, to and loss; GraphML, GML, DOT, Pajek, JSON, an edge list, a matrix or k7. It adds to the file's links
    #[arg(long, value_name = "FILE")]
    pub(super) links: Option<PathBuf>,
    /// Which way that graph's edges go, whatever it says
    #[arg(long, value_name = "HOW", requires = "links")]
    pub direction: Option<Direction>,
    /// Take that file as the nodes' positions, and link those that are within this distance of each other. With a time_s column, they move
    #[arg(long, value_name = "DISTANCE", requires = "links")]
    pub range: Option<f64>,
    /// The code page of files that aren't Unicode, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    pub(super) encoding: Option<String>,
    /// The decimal mark in --nodes and --readings. The other mark then stands between thousands [default: worked out]
    #[arg(long, value_name = "MARK")]
    pub(super) decimal_mark: Option<Mark>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub(super) enum Mark {
    Point,
    Comma,
}

impl Files {
    fn toml(&self) -> Option<&Path> {
        self.file.as_deref().or(Some(Path::new(DEFAULT_FILE)).filter(|path| self.nodes.is_none() && path.exists()))
    }

    pub fn decimal_mark(&self) -> Option<DecimalMark> {
        self.decimal_mark.map(|mark| match mark {
            Mark::Point => DecimalMark::StatedPoint,
            Mark::Comma => DecimalMark::StatedComma,
        })
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.toml().into_iter().chain(self.nodes.as_deref()).chain(self.links.as_deref())
    }

    /// Where no file lists any nodes, they are the graph's.
    pub fn load(&self, flags: &RunFlags) -> Fallible<Loaded> {
        self.draft(|| Ok(None))?.finish(flags).map(Loaded::standing_still).inspect(Loaded::warn)
    }

    /// As [`Self::load`], for a command that plays the nodes' motion.
    pub fn load_moving(&self, flags: &RunFlags) -> Fallible<Loaded> {
        self.draft(|| Ok(None))?.finish(flags).inspect(Loaded::warn)
    }

    /// `discover` gives a testbed's text where there is no file of nodes.
    pub fn load_or(&self, flags: &RunFlags, discover: impl FnOnce() -> Fallible<String>) -> Fallible<Loaded> {
        self.draft(|| discover().map(Some))?.finish(flags).map(Loaded::standing_still).inspect(Loaded::warn)
    }

    /// The keys of a testbed file that is named, around a generated graph.
    pub fn around(&self, generated: &str) -> Fallible<Draft> {
        let mut draft = Draft::new();
        if let Some(path) = &self.file {
            self.read_toml(path, &mut draft)?;
        }
        if self.nodes.is_some() || self.links.is_some() || !draft.nodes.is_empty() || !draft.links.is_empty() {
            return Err(Failure::bad_input("the graph is generated, so no file may list nodes or links"));
        }
        toml_file::read("the generated testbed", generated, &mut draft)?;
        Ok(draft)
    }

    pub fn draft(&self, discover: impl FnOnce() -> Fallible<Option<String>>) -> Fallible<Draft> {
        let mut draft = Draft::new();
        match self.toml() {
            Some(path) => self.read_toml(path, &mut draft)?,
            None if self.nodes.is_none() => {
                toml_file::read("the discovered testbed", &discover()?.unwrap_or_default(), &mut draft)?
            }
            None => {}
        }
        if let Some(path) = &self.nodes {
            let text = self.read(path, &mut draft.warnings)?;
            let rows =
                csv_file::read_nodes(&path.display().to_string(), &text, self.decimal_mark(), &mut draft.warnings)?;
            draft.add_nodes(rows)?;
        }
        if let Some(path) = &self.links {
            let text = self.read(path, &mut draft.warnings)?;
            let asked = Asked { direction: self.direction, range: self.range, names: draft.names() };
            let graph = graph_file::read(&path.display().to_string(), &text, &asked, &mut draft.warnings)?;
            draft.add_graph(graph);
        }
        match self.toml() {
            _ if !draft.nodes.is_empty() => Ok(draft),
            Some(path) => Err(Failure::bad_input(format!(
                "{}: there are no nodes; add [[node]] sections, or give --nodes",
                path.display()
            ))),
            None => Err(Failure::bad_input(
                "there is no ./testbed.toml; name a file, give --nodes or --links, or make one with `selfsyncctl generate`",
            )),
        }
    }

    fn read_toml(&self, path: &Path, draft: &mut Draft) -> Fallible<()> {
        let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if ["csv", "graphml", "gml", "dot", "gv", "net", "json", "k7", "gz", "edgelist"].contains(&ending.as_str()) {
            let kind = if ending == "csv" {
                "is a table; give it with --nodes or"
            } else {
                "looks like a graph; give it with"
            };
            return Err(Failure::bad_input(format!("{} {kind} --links", path.display())));
        }
        draft.folder = path.parent().unwrap_or(path).into();
        toml_file::read(&path.display().to_string(), &self.read(path, &mut draft.warnings)?, draft)
    }

    /// Unzipped and decoded.
    pub fn read(&self, path: &Path, warnings: &mut Vec<String>) -> Fallible<String> {
        self.read_up_to(MOST_BYTES, path, warnings)
    }

    pub fn read_up_to(&self, most_bytes: u64, path: &Path, warnings: &mut Vec<String>) -> Fallible<String> {
        let unreadable = |error| Failure::bad_input(format!("can't read {}: {error}", path.display()));
        let bounded = |source: &mut dyn Read| {
            let mut bytes = Vec::new();
            if source.take(most_bytes + 1).read_to_end(&mut bytes).map_err(unreadable)? as u64 > most_bytes {
                let (path, most) = (path.display(), most_bytes >> 20);
                return Err(Failure::bad_input(format!("{path}: a file may be {most} MiB at most, unzipped")));
            }
            Ok(bytes)
        };
        let mut bytes = bounded(&mut std::fs::File::open(path).map_err(unreadable)?)?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bytes = bounded(&mut flate2::read::MultiGzDecoder::new(bytes.as_slice()))?;
        }
        let decoded = text::decode(&bytes, self.encoding.as_deref())
            .map_err(|flaw| Failure::bad_input(flaw.in_file(path.display())))?;
        if decoded.assumed_western {
            warnings.push(format!(
                "{} is not UTF-8, so it was read as Windows-1252; --encoding names another",
                path.display()
            ));
        }
        Ok(decoded.text)
    }
}
