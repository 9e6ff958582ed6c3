//! The states of run protocol 2: stamped with their step, with more digits, and with zeros left out.

use super::fields::{Reader, STATE_BYTES, States, put_states};
use super::{HEADER_BYTES, Rejection, TAG_BYTES, UNFRAGMENTED_BYTES};
use crate::wide::{LaneStates, Wide};

const FULL_STATE_BYTES: usize = 16;
/// The step, the number of lanes, and the bytes of each state.
const FIXED_BYTES: usize = 6 + 1 + 1;

/// Whether so many lanes fit one datagram with all of their digits.
pub(crate) fn has_room_for_full_states(lanes: usize) -> bool {
    HEADER_BYTES + FIXED_BYTES + lanes.div_ceil(8) + lanes * FULL_STATE_BYTES + TAG_BYTES <= UNFRAGMENTED_BYTES
}

#[derive(Debug, PartialEq)]
pub(crate) struct StepState {
    pub step: u64,
    pub states: LaneStates,
}

impl StepState {
    pub fn write(step: u64, states: &[Wide], out: &mut Vec<u8>) {
        let is_full = has_room_for_full_states(states.len());
        out.extend(&step.to_le_bytes()[..6]);
        out.extend([states.len() as u8, if is_full { FULL_STATE_BYTES } else { STATE_BYTES } as u8]);
        for eight in states.chunks(8) {
            out.push(eight.iter().enumerate().map(|(at, state)| u8::from(state.high != 0.0) << at).sum());
        }
        for state in states.iter().filter(|state| state.high != 0.0) {
            if is_full {
                out.extend(state.high.to_le_bytes());
                out.extend(state.low.to_le_bytes());
            } else {
                put_states(&[*state], out);
            }
        }
    }

    pub(super) fn read(mut reader: Reader) -> Result<Self, Rejection> {
        let (step, lanes, state_bytes) = (reader.u48()?, usize::from(reader.u8()?), usize::from(reader.u8()?));
        let present = reader.take(lanes.div_ceil(8))?;
        let mut states = LaneStates::from_elem(Wide::default(), lanes);
        for (_, state) in states.iter_mut().enumerate().filter(|(at, _)| present[at / 8] >> (at % 8) & 1 == 1) {
            *state = match state_bytes {
                FULL_STATE_BYTES => Wide { high: f64::from_bits(reader.u64()?), low: f64::from_bits(reader.u64()?) },
                STATE_BYTES => States(reader.take(STATE_BYTES)?).iter().next().unwrap_or_default(),
                _ => return Err(Rejection::Malformed),
            };
        }
        if states.iter().all(Wide::is_sane) { Ok(Self { step, states }) } else { Err(Rejection::NonFinite) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::datagram::MAX_DATAGRAM_BYTES;
    use crate::limits;

    fn sent(states: &[Wide]) -> Vec<u8> {
        let mut bytes = Vec::new();
        StepState::write(77, states, &mut bytes);
        bytes
    }

    #[test]
    fn every_digit_arrives_and_a_zero_costs_one_bit() {
        let states = [Wide { high: 1.0 / 3.0, low: 1e-17 / 3.0 }, Wide::default(), Wide { high: -2e90, low: 1e-9 }];
        let bytes = sent(&states);
        assert_eq!(bytes.len(), 8 + 1 + 2 * 16);
        assert_eq!(StepState::read(Reader(&bytes)), Ok(StepState { step: 77, states: states[..].into() }));
        assert!((0..bytes.len()).all(|cut| StepState::read(Reader(&bytes[..cut])).is_err()));
        assert_eq!(StepState::read(Reader(&sent(&[Wide { high: 1.0, low: 0.5 }]))), Err(Rejection::NonFinite));
    }

    #[test]
    fn the_most_lanes_still_fit_a_datagram() {
        let states = [Wide { high: 3.0, low: 0.0 }; limits::LANES];
        let bytes = sent(&states);
        assert!(HEADER_BYTES + bytes.len() + TAG_BYTES <= MAX_DATAGRAM_BYTES);
        assert_eq!(StepState::read(Reader(&bytes)).unwrap().states[..], states);
    }
}
