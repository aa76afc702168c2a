//! Standard output.

use std::io::Write;

/// A reader that has gone, such as `head`, must not change the exit status.
pub(crate) fn print(text: &str) {
    let _ = writeln!(std::io::stdout(), "{text}");
}
