//! `--channel`: what simulated nodes share.

use std::fmt;

use selfsync_core::airtime::parse_rate;
use selfsync_core::limits;
use selfsync_core::simulator::cell::CellSettings;

use crate::testbed::parse_duration;

#[derive(Clone, Copy, PartialEq)]
pub enum SharedChannel {
    /// Bytes a second, among the nodes in earshot.
    Rate(f64),
    Cell(CellSettings),
}

impl SharedChannel {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.trim_start().starts_with(char::is_alphabetic) {
            parse_cell(text).map(Self::Cell).map_err(|problem| format!("{problem}, or give a rate such as \"1Mbit\""))
        } else {
            parse_rate(text).map(Self::Rate)
        }
    }

    pub fn rate(self) -> Option<f64> {
        if let Self::Rate(rate) = self { Some(rate) } else { None }
    }

    pub fn cell(self) -> Option<CellSettings> {
        if let Self::Cell(cell) = self { Some(cell) } else { None }
    }
}

/// A sweep's plan holds this text and is resumed only if it matches, so a rate must stay a bare number.
impl fmt::Debug for SharedChannel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Rate(rate) => write!(formatter, "{rate:?}"),
            Self::Cell(cell) => write!(formatter, "wifi:{:?}", cell.dtim),
        }
    }
}

/// `wifi`, or `wifi:307ms` for an access point that holds multicast.
pub fn parse_cell(text: &str) -> Result<CellSettings, String> {
    let dtim = match text.trim().split_once(':') {
        None if text.trim() == "wifi" => return Ok(CellSettings::default()),
        Some(("wifi", time)) => parse_duration(time),
        _ => return Err(format!("{text:?} is not a Wi-Fi cell; write \"wifi\" or \"wifi:307ms\"")),
    };
    match dtim {
        Ok(dtim) if dtim <= limits::DTIM => Ok(CellSettings { dtim }),
        Ok(_) => Err(format!("in {text:?}, multicast is held too long; write {:?} at most", limits::DTIM)),
        Err(problem) => Err(format!("in {text:?}, {problem}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_channel_is_a_rate_or_a_cell() {
        let read = |text| format!("{:?}", SharedChannel::parse(text).ok());
        assert_eq!(["1Mbit", "wifi", "wifi:307ms"].map(read), ["Some(125000.0)", "Some(wifi:0ns)", "Some(wifi:307ms)"]);
        for (text, problem) in [
            ("wlan", "not a Wi-Fi cell"),
            ("wifi:", "not a time"),
            ("wifi:307", "needs a unit"),
            ("wifi:-1s", "not a time"),
            ("wifi:1h", "30s at most"),
            ("", "not a rate"),
        ] {
            assert!(SharedChannel::parse(text).unwrap_err().contains(problem), "{text}");
        }
    }
}
