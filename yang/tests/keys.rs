//! SSH keys in their files.

use std::os::unix::fs::PermissionsExt;

use takt_yang::{PrivateKey, PublicKey};

#[test]
fn a_key_is_made_once_and_only_its_owner_can_read_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("keys/agent");
    let key = PrivateKey::load_or_create(&path).unwrap().public_key();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(PrivateKey::load_or_create(&path).unwrap().public_key(), key);
    assert_eq!(PublicKey::read_all(&path.with_extension("pub")), Ok(vec![key]));
}

#[test]
fn a_bad_key_file_is_named_and_left_alone() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let key = PrivateKey::generate().unwrap().public_key();
    for (text, cause) in [
        ("# nothing\n".to_owned(), "the file holds no key"),
        (format!("{key} cnc\n\nno-pty {key}\n"), "line 3: expected a public key"),
    ] {
        std::fs::write(&file, &text).unwrap();
        let error = PublicKey::read_all(file.path()).unwrap_err();
        assert!(error.place == file.path().to_str().unwrap() && error.cause.starts_with(cause), "{error}");
        assert!(PrivateKey::load_or_create(file.path()).unwrap_err().cause.starts_with("not a private key"));
        assert_eq!(std::fs::read_to_string(&file).unwrap(), text);
    }
}

#[test]
fn keys_that_an_editor_has_saved_with_a_mark_or_in_utf_16_are_read() {
    let (file, key) = (tempfile::NamedTempFile::new().unwrap(), PrivateKey::generate().unwrap().public_key());
    let text = format!("\u{feff}{key} cnc\r\n");
    for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(PublicKey::read_all(file.path()), Ok(vec![key.clone()]));
    }
}
