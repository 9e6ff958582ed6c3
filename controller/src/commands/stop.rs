//! `stop`.

use clap::Args;
use selfsync_proto::v1::{StopRunRequest, StopRunResponse};

use crate::remote::{GLANCE, Target};
use crate::{Exit, Fallible, output};

#[derive(Debug, Args)]
pub struct Stop {
    #[command(flatten)]
    target: Target,
}

impl Stop {
    pub fn run(self) -> Fallible {
        let daemons = self.target.reach()?.daemons;
        let requests = std::iter::repeat(StopRunRequest::default());
        let answers =
            daemons.call(requests, (GLANCE, true), async |mut client, request| client.stop_run(request).await);
        let describe = |answer: &Result<StopRunResponse, tonic::Status>| match answer {
            Ok(StopRunResponse { holder: Some(holder) }) => format!("stopped the run of {holder}"),
            Ok(_) => "was in no run".into(),
            Err(status) => format!("unreachable: {}", daemons.explain(status)),
        };
        let rows: Vec<_> =
            daemons.names.iter().zip(&answers).map(|(name, answer)| vec![name.clone(), describe(answer)]).collect();
        output::print(&output::table(&rows))?;
        Ok(if answers.iter().all(Result::is_ok) { Exit::Success } else { Exit::NodeLost })
    }
}
