//! Little-endian fields, read with bounds checks.

use std::time::Duration;

use super::Rejection;
use crate::Values;
use crate::wide::Wide;

pub(super) const STATE_BYTES: usize = 12;

#[derive(Clone, Debug)]
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline(always)]
    pub fn take(&mut self, length: usize) -> Result<&'a [u8], Rejection> {
        let (taken, rest) = self.0.split_at_checked(length).ok_or(Rejection::Truncated)?;
        self.0 = rest;
        Ok(taken)
    }

    #[inline(always)]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Rejection> {
        let (taken, rest) = self.0.split_first_chunk().ok_or(Rejection::Truncated)?;
        self.0 = rest;
        Ok(*taken)
    }

    #[inline(always)]
    pub fn u8(&mut self) -> Result<u8, Rejection> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline(always)]
    pub fn u16(&mut self) -> Result<u16, Rejection> {
        self.array().map(u16::from_le_bytes)
    }

    #[inline(always)]
    pub fn u32(&mut self) -> Result<u32, Rejection> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline(always)]
    pub fn u48(&mut self) -> Result<u64, Rejection> {
        Ok(u64::from(self.u32()?) | u64::from(self.u16()?) << 32)
    }

    #[inline(always)]
    pub fn u64(&mut self) -> Result<u64, Rejection> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn u128(&mut self) -> Result<u128, Rejection> {
        self.array().map(u128::from_le_bytes)
    }

    /// Zero or more. Infinity stands for "unknown".
    pub fn magnitude(&mut self) -> Result<f64, Rejection> {
        let value = f32::from_le_bytes(self.array()?);
        if value >= 0.0 { Ok(value.into()) } else { Err(Rejection::NonFinite) }
    }

    pub fn floats(&mut self, count: usize, allowed: fn(f64) -> bool) -> Result<Floats<'a>, Rejection> {
        let floats = Floats(self.take(count * 8)?);
        if floats.iter().all(allowed) { Ok(floats) } else { Err(Rejection::NonFinite) }
    }

    pub fn millis(&mut self) -> Result<Duration, Rejection> {
        Ok(Duration::from_millis(self.u16()?.into()))
    }

    /// An `f64` that is zero or more. Infinity stands for "unknown".
    pub fn size(&mut self) -> Result<f64, Rejection> {
        let value = f64::from_le_bytes(self.array()?);
        if value >= 0.0 { Ok(value) } else { Err(Rejection::NonFinite) }
    }

    /// See [`put_numbers`].
    pub fn numbers(&mut self) -> Result<Values, Rejection> {
        let count = usize::from(self.u8()?);
        let present = self.take(count.div_ceil(8))?;
        let mut numbers = Values::from_elem(0.0, count);
        for (at, number) in numbers.iter_mut().enumerate() {
            if present[at / 8] >> (at % 8) & 1 == 1 {
                *number = f64::from_le_bytes(self.array()?);
            }
        }
        if numbers.iter().all(|number| number.is_finite()) { Ok(numbers) } else { Err(Rejection::NonFinite) }
    }

    /// All that remains.
    pub fn states(self) -> Result<States<'a>, Rejection> {
        if self.0.is_empty() || !self.0.len().is_multiple_of(STATE_BYTES) {
            return Err(Rejection::Truncated);
        }
        let states = States(self.0);
        if states.iter().all(|state| state.is_sane()) { Ok(states) } else { Err(Rejection::NonFinite) }
    }
}

/// Up to about a minute.
pub(super) fn put_millis(span: Duration, out: &mut Vec<u8>) {
    out.extend(u16::try_from(span.as_millis()).unwrap_or(u16::MAX).to_le_bytes());
}

/// A count, a bit for each number that isn't zero, and those numbers. Most of a histogram's are zero.
pub(super) fn put_numbers(numbers: &[f64], out: &mut Vec<u8>) {
    out.push(numbers.len() as u8);
    for eight in numbers.chunks(8) {
        out.push(eight.iter().enumerate().map(|(at, &number)| u8::from(number != 0.0) << at).sum());
    }
    out.extend(numbers.iter().filter(|&&number| number != 0.0).flat_map(|number| number.to_le_bytes()));
}

/// Rounds up, so that a bound stays a bound.
pub(super) fn put_magnitude(value: f64, out: &mut Vec<u8>) {
    let near = if value.is_nan() { f32::INFINITY } else { value as f32 };
    out.extend((if f64::from(near) < value { near.next_up() } else { near }).to_le_bytes());
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Floats<'a>(&'a [u8]);

impl Floats<'_> {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = f64> {
        self.0.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes))
    }
}

/// Lane states: each an `f64`, then its remainder as an `f32` fraction of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct States<'a>(pub &'a [u8]);

impl States<'_> {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Wide> {
        self.0.as_chunks::<STATE_BYTES>().0.iter().map(|&[high @ .., a, b, c, d]| {
            let high = f64::from_le_bytes(high);
            Wide { high, low: high * f64::from(f32::from_le_bytes([a, b, c, d])) }
        })
    }
}

pub(crate) fn put_states(states: &[Wide], out: &mut Vec<u8>) {
    for state in states {
        let fraction = if state.high == 0.0 { 0.0 } else { state.low / state.high };
        out.extend(state.high.to_le_bytes());
        out.extend((fraction as f32).to_le_bytes());
    }
}
