//! The states of run protocol 2: stamped with their step, with more digits, and with zeros left out.

use super::fields::{Reader, STATE_BYTES, States, put_states};
use super::{HEADER_BYTES, Rejection, TAG_BYTES, UNFRAGMENTED_BYTES};
use crate::wide::Wide;

const FULL_STATE_BYTES: usize = 16;
/// The step, the number of lanes, and the bytes of each state.
const FIXED_BYTES: usize = 6 + 1 + 1;

/// Whether so many lanes fit one datagram with all of their digits.
pub(crate) fn has_room_for_full_states(lanes: usize) -> bool {
    HEADER_BYTES + FIXED_BYTES + lanes.div_ceil(8) + lanes * FULL_STATE_BYTES + TAG_BYTES <= UNFRAGMENTED_BYTES
}

#[derive(Debug, PartialEq)]
pub(crate) struct StepState<'a> {
    pub step: u64,
    lanes: usize,
    /// A bit for each lane that isn't zero.
    present: &'a [u8],
    state_bytes: usize,
    /// The states of those lanes.
    packed: &'a [u8],
}

impl<'a> StepState<'a> {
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

    #[inline(always)]
    pub(super) fn read(mut reader: Reader<'a>) -> Result<Self, Rejection> {
        let (step, lanes, state_bytes) = (reader.u48()?, usize::from(reader.u8()?), usize::from(reader.u8()?));
        if state_bytes != FULL_STATE_BYTES && state_bytes != STATE_BYTES {
            return Err(Rejection::Malformed);
        }
        let present = reader.take(lanes.div_ceil(8))?;
        let sent: u32 = present.iter().map(|bits| bits.count_ones()).sum();
        let packed = reader.take(sent as usize * state_bytes)?;
        let is_sane = match state_bytes {
            FULL_STATE_BYTES => packed.as_chunks::<FULL_STATE_BYTES>().0.iter().all(|bytes| unpack(bytes).is_sane()),
            _ => States(packed).iter().all(|state| state.is_sane()),
        };
        if is_sane { Ok(Self { step, lanes, present, state_bytes, packed }) } else { Err(Rejection::NonFinite) }
    }

    pub fn states(&self) -> impl ExactSizeIterator<Item = Wide> {
        let mut rest = self.packed;
        (0..self.lanes).map(move |lane| {
            let next = is_set(self.present, lane).then(|| rest.split_off(..self.state_bytes));
            next.flatten().map(unpack).unwrap_or_default()
        })
    }
}

fn is_set(bits: &[u8], at: usize) -> bool {
    bits[at / 8] >> (at % 8) & 1 == 1
}

/// A full state or a short one, by its length.
#[inline]
fn unpack(bytes: &[u8]) -> Wide {
    match bytes.as_chunks() {
        (&[high, low], _) => Wide { high: f64::from_le_bytes(high), low: f64::from_le_bytes(low) },
        _ => States(bytes).iter().next().unwrap_or_default(),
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
        let read = StepState::read(Reader(&bytes)).unwrap();
        assert_eq!((read.step, read.states().collect::<Vec<_>>()), (77, states.to_vec()));
        assert!((0..bytes.len()).all(|cut| StepState::read(Reader(&bytes[..cut])).is_err()));
        assert_eq!(StepState::read(Reader(&sent(&[Wide { high: 1.0, low: 0.5 }]))), Err(Rejection::NonFinite));
    }

    #[test]
    fn the_most_lanes_still_fit_a_datagram() {
        let states = [Wide { high: 3.0, low: 0.0 }; limits::LANES];
        let bytes = sent(&states);
        assert!(HEADER_BYTES + bytes.len() + TAG_BYTES <= MAX_DATAGRAM_BYTES);
        assert_eq!(StepState::read(Reader(&bytes)).unwrap().states().collect::<Vec<_>>(), states);
    }
}
