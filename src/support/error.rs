//! The one error type, and the suggestions that its messages carry.

use std::collections::HashSet;
use std::fmt;
use std::io;
use std::path::Path;

/// The result of anything that can fail in exsweep.
pub type Result<T> = std::result::Result<T, Error>;

/// Whose fault an [`Error`] is. The command line turns it into the exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The machine failed: a disk, a GPU.
    Machine,
    /// A file, a formula or an option is wrong.
    Input,
    /// A fast back end and the reference disagree.
    Verification,
    /// Whoever was reading the table stopped reading.
    ClosedPipe,
    /// The work was stopped through a [`Cancel`](crate::Cancel).
    Cancelled,
}

/// A failure, with a message that names the place and the cause.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// Whose fault it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Input, message: message.into() }
    }

    pub(crate) fn machine(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Machine, message: message.into() }
    }

    pub(crate) fn verification(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Verification, message: message.into() }
    }

    pub(crate) fn cancelled() -> Self {
        Self { kind: ErrorKind::Cancelled, message: "interrupted".into() }
    }

    pub(crate) fn first_line(&self) -> String {
        self.to_string().lines().next().unwrap_or_default().into()
    }

    /// A file that the user named cannot be read, which is bad input rather than a failing machine.
    pub(crate) fn unreadable(path: &Path, cause: impl fmt::Display) -> Self {
        Self::input(format!("cannot read {}: {cause}", path.display()))
    }

    pub(crate) fn unwritable(path: &Path, cause: io::Error) -> Self {
        let kind = if cause.kind() == io::ErrorKind::BrokenPipe { ErrorKind::ClosedPipe } else { ErrorKind::Machine };
        Self { kind, message: format!("cannot write {}: {cause}", path.display()) }
    }

    pub(crate) fn help(self, advice: impl fmt::Display) -> Self {
        self.remark("help", advice)
    }

    pub(crate) fn note(self, fact: impl fmt::Display) -> Self {
        self.remark("note", fact)
    }

    fn remark(mut self, label: &str, text: impl fmt::Display) -> Self {
        self.message = format!("{}\n  = {label}: {text}", self.message);
        self
    }

    /// Adds the known word nearest to `word`, or the list of known words if none is near.
    pub(crate) fn suggest<'a>(self, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 16;
        let mut seen = HashSet::new();
        let known: Vec<&str> = known.into_iter().filter(|&name| seen.insert(name)).collect();
        match nearest(word, &known) {
            Some(near) => self.help(format!("did you mean `{near}`?")),
            None if known.is_empty() => self,
            None => {
                let more = if known.len() > LISTED { ", ..." } else { "" };
                self.help(format!("the choices are {}{more}", known[..known.len().min(LISTED)].join(", ")))
            }
        }
    }
}

fn nearest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(64).collect();
    let allowed = word.chars().count().div_ceil(3);
    let scored = known.iter().filter(|name| name.len() <= 256).map(|&name| {
        let distance = strsim::osa_distance(&word, &name.to_lowercase());
        (distance, name)
    });
    let is_near = |&(distance, name): &(usize, &str)| distance <= allowed && distance < name.chars().count();
    scored.filter(is_near).min_by_key(|&(distance, _)| distance).map(|(_, name)| name)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable(&self.message))
    }
}

// `main` and `unwrap` print the debug form, and the message is what helps there.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {}

/// Messages quote users' text, whose control characters must not reach a terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' { char::REPLACEMENT_CHARACTER } else { c }).collect()
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// `1 point`, `2,000 points`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}
