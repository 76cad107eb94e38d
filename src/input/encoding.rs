//! Decodes text files as editors and spreadsheets save them.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

/// UTF-16 without a byte-order mark gives itself away by the zero bytes of its ASCII characters.
pub fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let start = &start[..start.len().min(256)];
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(parity, _)| 4 * zeros(parity) > start.len())
        .map(|(_, found)| found)
}

/// The text, with Unix line endings. Bytes that the encoding lacks become U+FFFD: harmless in a comment, and an
/// error for the caller to report anywhere else, since a legacy code page cannot be guessed.
pub fn decode(bytes: &[u8]) -> String {
    let (text, ..) = unmarked_utf16(bytes).unwrap_or(encoding_rs::UTF_8).decode(bytes);
    // DOS ends a file with Ctrl-Z.
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n")
}
