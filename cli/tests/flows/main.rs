//! `takt flows`, as a user runs it.

#[path = "../../../cuc/src/hearing/tests/build/mod.rs"]
#[expect(dead_code, reason = "the CUC's own tests cover the other formats")]
mod build;
mod live;
mod measuring;
mod oracle;
mod output;
mod pdml;
mod real_captures;

use std::fs::File;
use std::process::{Command, Stdio};

use serde_json::Value;

struct Folder(tempfile::TempDir);

struct Printed {
    out: String,
    err: String,
}

impl Printed {
    fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    /// The arguments may end in ` < FILE`.
    #[track_caller]
    fn takt(&self, arguments: &str, code: i32) -> Printed {
        let (arguments, input) = match arguments.split_once(" < ") {
            Some((arguments, name)) => (arguments, File::open(self.0.path().join(name)).unwrap().into()),
            None => (arguments, Stdio::null()),
        };
        let mut command = Command::new(env!("CARGO_BIN_EXE_takt"));
        let output = command.args(arguments.split(' ')).current_dir(&self.0).stdin(input).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(code), "{out}{err}");
        Printed { out, err }
    }
}

/// The lines, with `|` between the cells of a table.
fn rows(text: &str) -> Vec<String> {
    let cells = |line: &str| {
        Vec::from_iter(line.split("  ").map(str::trim).filter(|cell| !cell.is_empty())).join("|")
    };
    text.lines().map(cells).collect()
}
