//! Runs as many stages as the statistic asks for.

use super::stage::{Request, StageResult};
use super::{Conductor, Failure};
use crate::judge::Verdict;

impl Conductor<'_> {
    /// Returns the stage that holds the result, or the one in which the time ran out.
    pub(super) fn search(&mut self, mut request: Request) -> Result<StageResult, Failure> {
        let mut stage = self.run_stage(&request)?;
        while stage.complete {
            for (focus, verdict) in request.foci.iter_mut().zip(&stage.verdicts) {
                if let Verdict::Refocus(next) | Verdict::Confirm(_, next) = verdict {
                    *focus = *next;
                }
            }
            if !stage.verdicts.iter().any(|verdict| matches!(verdict, Verdict::Refocus(_) | Verdict::Confirm(..))) {
                break;
            }

            let mut contributing = self.start(&request)?;
            let is_done = |(root, verdict): (&Vec<usize>, &Verdict)| match verdict {
                Verdict::Confirm(..) => !root.iter().any(|&node| contributing[node]),
                other => !matches!(other, Verdict::Refocus(_)),
            };
            let done: Vec<bool> = self.graph.roots.iter().zip(&stage.verdicts).map(is_done).collect();
            if !done.contains(&false) {
                break;
            }
            // Clusters that have finished repeat their last stage, to keep their result.
            let started = request.foci.clone();
            for cluster in (0..done.len()).filter(|&cluster| done[cluster]) {
                request.foci[cluster] = stage.foci[cluster];
            }
            if request.foci != started {
                contributing = self.start(&request)?;
            }
            let out_of_time = self.elapsed() >= self.testbed.settings.timeout;
            stage = self.follow(&request, contributing)?;
            stage.complete &= !out_of_time;
        }
        Ok(stage)
    }
}
