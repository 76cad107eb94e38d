//! Text that a user wrote, and places in it.

use std::fmt;
use std::hash::Hash;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::error::Error;

/// A file, or the value of a command-line option.
pub struct Source {
    pub name: String,
    pub text: String,
}

/// A stretch of a [`Source`].
#[derive(Clone)]
pub struct Span {
    source: Arc<Source>,
    range: Range<usize>,
}

impl Span {
    pub fn whole(name: impl Into<String>, text: impl Into<String>) -> Self {
        let source = Arc::new(Source { name: name.into(), text: text.into() });
        Self { range: 0..source.text.len(), source }
    }

    pub fn text(&self) -> &str {
        &self.source.text[self.range.clone()]
    }

    /// The part at these offsets from the start, widened to whole characters.
    pub fn part(&self, offsets: Range<usize>) -> Self {
        let place = |offset: usize| (self.range.start + offset).min(self.range.end);
        let mut start = place(offsets.start);
        let mut end = place(offsets.end);
        while !self.source.text.is_char_boundary(start) {
            start -= 1;
        }
        while !self.source.text.is_char_boundary(end) {
            end += 1;
        }
        Self { source: self.source.clone(), range: start..end }
    }

    /// From here to the end of `last`, if that is in the same text.
    pub fn to(&self, last: &Self) -> Self {
        if !Arc::ptr_eq(&self.source, &last.source) {
            return self.clone();
        }
        Self { source: self.source.clone(), range: self.range.start..last.range.end.max(self.range.end) }
    }

    /// It is equal just for the same stretch of the same text.
    pub fn identity(&self) -> impl Eq + Hash + use<> {
        (Arc::as_ptr(&self.source), self.range.clone())
    }

    pub fn line(&self) -> usize {
        1 + self.source.text[..self.range.start].bytes().filter(|&byte| byte == b'\n').count()
    }

    /// `file:line`.
    pub fn place(&self) -> String {
        format!("{}:{}", self.source.name, self.line())
    }

    /// An input error that shows this place.
    pub fn error(&self, cause: impl fmt::Display) -> Error {
        Error::input(format!("{cause}\n{}", self.excerpt()))
    }

    fn excerpt(&self) -> String {
        // A line can be megabytes long; nobody needs more of it than this.
        const CONTEXT: usize = 400;
        let text = &self.source.text;
        let line_start = text[..self.range.start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[self.range.start..].find('\n').map_or(text.len(), |at| self.range.start + at);
        let file = Self { source: self.source.clone(), range: 0..text.len() };
        let shown = file
            .part(line_start.max(self.range.start.saturating_sub(CONTEXT))..line_end.min(self.range.start + CONTEXT));
        let marked = self.range.start - shown.range.start..self.range.end.min(shown.range.end) - shown.range.start;
        let snippet = Snippet::source(shown.text())
            .line_start(self.line())
            .path(&self.source.name)
            .annotation(AnnotationKind::Primary.span(marked));
        Renderer::plain().render(&[Group::with_level(Level::ERROR).element(snippet)])
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.text())
    }
}

/// A value and the place where it was written.
#[derive(Clone, Debug)]
pub struct Placed<T> {
    pub value: T,
    pub span: Span,
}
