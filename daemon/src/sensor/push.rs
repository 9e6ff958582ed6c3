//! Values that come over gRPC. They go straight to the feed, so nothing is ever read.

use std::sync::Arc;
use std::time::Duration;

use super::{Kind, Reading, Sensor};

pub(super) const KIND: Kind =
    Kind { name: "push", interval: Duration::from_secs(6), open: |_| Ok(Arc::new(Pushed)), list: |_| Vec::new() };

struct Pushed;

impl Sensor for Pushed {
    fn read(&self, _: Duration) -> Reading {
        Err("its values are pushed".into())
    }
}
