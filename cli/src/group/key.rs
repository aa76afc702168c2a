//! The key file: 32 bytes in hexadecimal.

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use takt_group::Key;
use takt_model::{InputError, read_text};

const LONGEST_FILE: usize = 4_096;

pub(super) fn random<const N: usize>() -> anyhow::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| anyhow::anyhow!("no random numbers: {error}"))?;
    Ok(bytes)
}

pub(super) fn write_new(path: &Path) -> anyhow::Result<()> {
    let (text, file) = (
        hex::encode(random::<32>()?),
        OpenOptions::new().write(true).create_new(true).mode(0o600).open(path),
    );
    let written = file.and_then(|mut file| writeln!(file, "{text}").and_then(|()| file.sync_all()));
    Ok(written.map_err(|error| InputError::new(path.display().to_string(), error.to_string()))?)
}

pub(super) fn read(path: &Path) -> Result<Key, InputError> {
    let secret =
        hex::decode(read_text(path, LONGEST_FILE)?.trim()).ok().and_then(|bytes| bytes.try_into().ok());
    let cause = "expected 64 hexadecimal digits; `takt group key` makes a key";
    secret.map(Key::new).ok_or_else(|| InputError::new(path.display().to_string(), cause))
}
