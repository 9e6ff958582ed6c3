//! Real daemons, for the conductor to run.

use std::future::Future;
use std::iter::repeat;
use std::time::{Duration, Instant};

use selfsync_core::conductor::{Cause, Claim, Failure, Fleet, Motion};
use selfsync_core::run::{Ending, Preparation, Prepared, Report, Stage, Survey, Wiring};
use selfsync_proto::v1;
use tonic::{Code, Request, Response, Status};

use super::{Client, Daemons, is_unreachable};
use crate::Fallible;

pub struct RemoteFleet {
    daemons: Daemons,
    run: u32,
    began: Instant,
    prepared: bool,
}

impl RemoteFleet {
    pub fn new(daemons: Daemons) -> Fallible<Self> {
        let run = getrandom::u32().map_err(|error| Failure::other(error.to_string()))?;
        Ok(Self { daemons, run, began: Instant::now(), prepared: false })
    }

    /// A node silent for this long is lost. It outlasts a Wi-Fi stall.
    fn patience(&self) -> Duration {
        Duration::from_secs(5).max(Duration::from_millis(100) * self.daemons.names.len() as u32)
    }

    fn call<Q: Clone, A, T, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        requests: impl IntoIterator<Item = Q>,
        rpc: impl Fn(Client, Request<Q>) -> F,
        convert: impl Fn(A) -> Result<T, String>,
    ) -> Fallible<Vec<T>> {
        let (mut answers, mut failures) = (Vec::new(), Vec::new());
        for (node, answer) in self.daemons.call(requests, (self.patience(), true), rpc).into_iter().enumerate() {
            match answer.and_then(|answer| convert(answer).map_err(Status::data_loss)) {
                Ok(answer) => answers.push(answer),
                Err(status) => failures.push(self.failure(node, &status)),
            }
        }
        let Some(cause) = failures.first().map(|failure| failure.cause) else { return Ok(answers) };
        let mut lines: Vec<String> = failures.iter().take(10).map(|failure| failure.message.clone()).collect();
        lines.extend((failures.len() > 10).then(|| format!("and {} more nodes", failures.len() - 10)));
        Err(Failure { cause, message: lines.join("\n") })
    }

    fn failure(&self, node: usize, status: &Status) -> Failure {
        let (cause, what) = match status.code() {
            Code::InvalidArgument => (Cause::BadInput, "refused the run"),
            code if code != Code::NotFound && !is_unreachable(status) => (Cause::Other, "refused the run"),
            _ if self.prepared => (Cause::NodeLost, "was lost"),
            _ => (Cause::NodeLost, "is unreachable"),
        };
        let (name, address) = (&self.daemons.names[node], &self.daemons.addresses[node]);
        Failure { cause, message: format!("{name} ({address}) {what}: {}", self.daemons.explain(status)) }
    }
}

fn holder() -> String {
    let user = std::env::var("USER").unwrap_or_else(|_| "someone".into());
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
    let who: String = format!("{user}@{host}").chars().filter(char::is_ascii_graphic).take(120).collect();
    format!("{who} (selfsyncctl, pid {})", std::process::id())
}

impl Fleet for RemoteFleet {
    fn claim(&self) -> Claim {
        // The others' leases must outlast the wait for one that stalls.
        Claim { run: self.run, holder: holder(), lease: self.patience().mul_f64(1.6) }
    }

    fn now(&self) -> Duration {
        self.began.elapsed()
    }

    fn least_poll_interval(&self) -> Duration {
        Duration::from_millis(10).max(Duration::from_micros(750) * self.daemons.names.len() as u32)
    }

    fn shows_ticks(&self) -> bool {
        false
    }

    fn wait(&mut self, span: Duration, _on_tick: Option<&mut dyn FnMut(Motion)>) -> Fallible<()> {
        std::thread::sleep(span);
        Ok(())
    }

    fn prepare(&mut self, requests: Vec<Preparation>) -> Fallible<Vec<Prepared>> {
        let quantity = requests.first().and_then(|request| request.quantity.clone());
        let checked = |answer: v1::PrepareRunResponse| {
            if answer.quantity == quantity {
                answer.try_into()
            } else {
                Err("it knows no quantities; upgrade it".into())
            }
        };
        let requests = requests.into_iter().map(v1::PrepareRunRequest::from);
        let prepared = self.call(requests, async |mut client, request| client.prepare_run(request).await, checked)?;
        self.prepared = true;
        Ok(prepared)
    }

    fn survey(&mut self) -> Fallible<Vec<Survey>> {
        let requests = repeat(v1::SurveyRunRequest { run: self.run });
        self.call(requests, async |mut client, request| client.survey_run(request).await, |answer| Ok(answer.into()))
    }

    fn configure(&mut self, wirings: Vec<Wiring>) -> Fallible<()> {
        let requests = wirings.into_iter().map(|wiring| v1::ConfigureRunRequest::new(self.run, wiring));
        self.call(requests, async |mut client, request| client.configure_run(request).await, Ok).map(drop)
    }

    fn start(&mut self, stages: Vec<Stage>) -> Fallible<Vec<bool>> {
        let requests = stages.into_iter().map(|stage| v1::StartRunRequest::new(self.run, stage));
        self.call(
            requests,
            async |mut client, request| client.start_run(request).await,
            |answer| Ok(answer.contributes),
        )
    }

    fn collect(&mut self, cut: u32) -> Fallible<Vec<Report>> {
        let requests = repeat(v1::CollectRunRequest { run: self.run, cut });
        self.call(
            requests,
            async |mut client, request| client.collect_run(request).await,
            |answer| answer.report.unwrap_or_default().try_into(),
        )
    }

    fn stop(&mut self, ending: Ending) {
        let request = v1::StopRunRequest { run: Some(self.run), ending: v1::Ending::from(ending).into() };
        self.daemons.call(repeat(request), (self.patience() / 2, false), async |mut client, request| {
            client.stop_run(request).await
        });
    }
}
