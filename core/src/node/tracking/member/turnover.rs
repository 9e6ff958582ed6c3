//! The comings and goings that a member reports, from which the root tells whether anyone is missing.

use crate::time::Moment;

#[derive(Debug, Default)]
pub(super) struct Turnover {
    /// Children given up since the last whole outcome.
    departed: i16,
    /// Whether this node has just started, and has yet to take part in a whole outcome.
    is_arriving: bool,
    /// A node that has just started takes no part in epochs that it hears of before this.
    newborn_until: Option<Moment>,
}

impl Turnover {
    pub fn arriving(newborn_until: Moment) -> Self {
        Self { departed: 0, is_arriving: true, newborn_until: Some(newborn_until) }
    }

    pub fn is_newborn(&self, now: Moment) -> bool {
        self.newborn_until.is_some_and(|until| now < until)
    }

    pub fn note_departures(&mut self, children: usize) {
        self.departed = self.departed.saturating_add(children as i16);
    }

    pub fn note_whole_outcome(&mut self, took_part: bool) {
        self.departed = 0;
        self.is_arriving &= !took_part;
    }

    /// How many fewer members there are for what this node knows. Its own arrival makes one more.
    pub fn net_departures(&self) -> i16 {
        self.departed.saturating_sub(self.is_arriving.into())
    }
}
