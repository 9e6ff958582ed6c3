//! One integration from zero over a frozen view and frozen readings, and the rounds that end it.
//!
//! In a round, each member notes its ratios until it has heard that round on every link in use,
//! then adds them to a shared envelope and marks itself. With every mark in, the envelope
//! bounds the limit and all members' results (see [`crate::envelope`]).

use super::lanes;
use super::view::Membership;
use crate::Values;
use crate::datagram::{EpochState, Ranges, States, put_states};
use crate::envelope::Envelope;
use crate::identity::Instance;
use crate::integrator::{Coefficients, Integrator, Step};
use crate::tracking::gauge::Gauge;

#[derive(Debug)]
pub(super) struct Epoch {
    pub membership: Membership,
    pub state: EpochState,
    /// Frozen for the epoch.
    pub reading: Option<Values>,
    pub integrator: Integrator,
    pub envelope: Envelope,
    pub steps: u64,
    pub seconds: f64,
    /// A round has met the tolerance, so there is no more to integrate.
    pub closed: bool,
    /// Some round has had every mark, so all members share this view.
    pub confirmed: bool,
    own_envelope: Envelope,
    /// Links not yet heard in this round, by their place in the membership.
    awaited: u128,
}

fn first_bits(count: usize) -> u128 {
    u128::MAX.checked_shr(128 - count as u32).unwrap_or(0)
}

impl Epoch {
    /// `number` must be above any that this node has used, or old states could meet new ones.
    pub fn new(membership: Membership, number: u64, gauge: &Gauge) -> Self {
        let inputs = &lanes::inputs(gauge);
        let leak = if membership.links.is_empty() { 0.0 } else { 1.0 };
        let coefficients = Coefficients { input_scale: 1.0, leak, step: Step::Fraction(membership.step) };
        let mut epoch = Self {
            integrator: Integrator::new(coefficients, membership.links.iter().map(|link| link.1).collect(), inputs),
            membership,
            state: EpochState::default(),
            reading: None,
            envelope: Envelope::empty(inputs.len() - 1),
            own_envelope: Envelope::empty(inputs.len() - 1),
            steps: 0,
            seconds: 0.0,
            closed: false,
            confirmed: false,
            awaited: 0,
        };
        epoch.begin(number, gauge, (f64::INFINITY, 0));
        epoch
    }

    /// `previous` is the bound and the number of contributors with which epoch `number − 1` closed.
    pub fn begin(&mut self, number: u64, gauge: &Gauge, previous: (f64, u8)) {
        let inputs = &lanes::inputs(gauge);
        self.state = EpochState {
            view: self.membership.hash,
            epoch: number,
            contributing: u128::from(inputs[0] > 0.0) << self.membership.place,
            previous_bound: previous.0,
            previous_contributors: previous.1,
            ..EpochState::default()
        };
        self.reading.clone_from(&gauge.reading);
        self.integrator.restart(inputs);
        (self.steps, self.seconds) = (0, 0.0);
        self.enter_round(0);
    }

    pub fn enter_round(&mut self, round: u32) {
        (self.state.round, self.state.checked, self.closed) = (round, 0, false);
        self.awaited = first_bits(self.membership.links.len());
        self.envelope.clear();
        self.own_envelope.clear();
        self.integrator.observe(&mut self.own_envelope);
    }

    /// Takes in a datagram of this epoch. Returns whether its sender lacks what this node knows.
    pub fn merge(&mut self, sender: Instance, theirs: &EpochState, ranges: Ranges, states: States) -> bool {
        if theirs.round > self.state.round {
            self.confirmed = true;
            self.enter_round(theirs.round);
        }
        let link = self.membership.links.binary_search_by_key(&sender, |link| link.0).ok();
        if let Some(link) = link {
            self.integrator.hold(link, states.iter());
        }
        let everyone = first_bits(self.membership.members.len());
        self.state.contributing |= theirs.contributing & everyone;
        self.state.pending = self.state.pending.max(theirs.pending);
        self.state.drift = self.state.drift.max(theirs.drift);
        if theirs.round < self.state.round {
            return true;
        }
        self.awaited &= !link.map_or(0, |link| 1 << link);
        self.state.checked |= theirs.checked & everyone;
        self.envelope.widen(ranges.iter());
        theirs.checked != self.state.checked
    }

    /// Returns whether the round now has every mark.
    pub fn step(&mut self, seconds: f64) -> bool {
        self.integrator.step(seconds, &mut self.own_envelope);
        (self.steps, self.seconds) = (self.steps + 1, self.seconds + seconds);
        let mark = 1 << self.membership.place;
        if self.awaited == 0 && self.state.checked & mark == 0 {
            if self.integrator.ratios().is_none() {
                // The epoch must not close before this node has a result too.
                self.own_envelope.widen(std::iter::repeat((f64::NEG_INFINITY, f64::INFINITY)));
            }
            self.envelope.merge(&self.own_envelope);
            self.state.checked |= mark;
        }
        let complete = self.state.checked == first_bits(self.membership.members.len());
        self.confirmed |= complete;
        complete
    }

    pub fn contributors(&self) -> u8 {
        self.state.contributing.count_ones() as u8
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        self.state.write(&self.envelope, out);
        put_states(self.integrator.states(), out);
    }
}
