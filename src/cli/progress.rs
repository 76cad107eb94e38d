//! The progress bar of `exsweep run`.

use std::panic::AssertUnwindSafe;

use indicatif::{ProgressBar, ProgressStyle};

use crate::support::cancel::{Cancel, Progress};

/// A switch that is never thrown by itself, and that keeps a bar on standard error while points are being computed.
pub fn with_bar() -> Cancel {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} points, {eta} left");
    // It clears itself when it is dropped.
    let bar = AssertUnwindSafe(ProgressBar::no_length().with_style(style.expect("the template is valid")));
    Cancel::when(move |progress| {
        draw(&bar, progress);
        false
    })
}

fn draw(bar: &AssertUnwindSafe<ProgressBar>, Progress { done, total }: Progress) {
    if done <= bar.position() {
        return;
    }
    let is_first = bar.length().is_none();
    if is_first {
        bar.set_length(total);
    }
    bar.set_position(done);
    if is_first {
        // What an earlier run had done says nothing of the speed.
        bar.reset_eta();
    }
    if done == total {
        bar.finish_and_clear();
    }
}
