//! Which interface a daemon uses when none is named: the best one, unless its neighbours are on another.

use std::time::Duration;

/// How long it listens in vain on one of the two before it tries the other.
const TURN: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Choice {
    /// Where another host was last heard.
    home: Option<String>,
    silence: Duration,
}

impl Choice {
    /// `heard_on` is the interface in use, if another host has been heard lately.
    pub fn note(&mut self, heard_on: Option<&str>, since_last: Duration) {
        self.silence += since_last;
        if let Some(interface) = heard_on {
            *self = Self { home: Some(interface.into()), silence: Duration::ZERO };
        }
    }

    /// The interface to keep to for now, if it is still up. With `None`, the best one is taken.
    pub fn preferred(&self) -> Option<&str> {
        self.home.as_deref().filter(|_| (self.silence.as_secs() / TURN.as_secs()).is_multiple_of(2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_stays_with_its_neighbours_and_comes_back_after_trying_elsewhere() {
        let mut choice = Choice::default();
        let mut after = |heard_on, seconds| {
            choice.note(heard_on, Duration::from_secs(seconds));
            choice.preferred().is_some()
        };
        let stays = [after(None, 1), after(Some("wlan0"), 60), after(None, 9), after(None, 1), after(None, 10)];
        assert_eq!(stays, [false, true, true, false, true]);
    }
}
