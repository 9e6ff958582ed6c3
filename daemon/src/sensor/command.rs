//! A shell command that prints a number.

use std::sync::Arc;
use std::time::Duration;

use super::{Kind, Picker, Reading, Sensor};
use crate::shell;

pub(super) const KIND: Kind = Kind {
    name: "command",
    interval: Duration::from_secs(1),
    open: |request| Ok(Arc::new(Command(request.required_place("command:LINE")?.into(), request.picker.clone()))),
    list: |_| Vec::new(),
};

struct Command(String, Picker);

impl Sensor for Command {
    fn read(&self, patience: Duration) -> Reading {
        let printed = shell::run(&self.0, "", patience).map_err(|problem| match problem.contains("did not end") {
            true => format!("{problem}; a program that keeps printing is a stream: sensor"),
            false => problem,
        })?;
        let printed = printed.ok_or("the command prints far more than a reading")?;
        self.1.reading(&printed).map_err(|problem| format!("the command's output: {problem}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_command_that_succeeds_gives_a_reading() {
        let patience = Duration::from_secs(30);
        let read = |line: &str, patience| Command(line.into(), Picker::default()).read(patience);
        assert_eq!(read("echo 21.5", patience), Ok(vec![21.5]));
        let problem = read("echo 0; seq 50000 >&2; echo no such bus >&2; exit 3", patience).unwrap_err();
        assert!(problem.contains("status: 3") && problem.ends_with("50000 no such bus"), "{problem}");
        assert!(read("echo 1; sleep 60", Duration::from_millis(50)).unwrap_err().contains("did not end"));
    }
}
