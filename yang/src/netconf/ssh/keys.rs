//! Keys in OpenSSH's file formats. Our own are Ed25519; a peer's may also be ECDSA or RSA.

use std::fmt;
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use russh::keys::ssh_key::private::Ed25519Keypair;
use russh::keys::ssh_key::public::KeyData;
use russh::keys::ssh_key::{self, Algorithm, HashAlg, LineEnding};
use takt_model::{InputError, read_text};

const LONGEST_FILE: usize = 1 << 20;

/// Why a private key cannot be read or made. The caller names the file.
#[derive(Debug, thiserror::Error)]
enum KeyError {
    #[error("{}", .0.cause)]
    Unreadable(InputError),
    #[error("not a private key in OpenSSH's format: {0}")]
    Format(ssh_key::Error),
    #[error("the key has a passphrase, which a daemon cannot ask for")]
    Passphrase,
    #[error("only Ed25519 keys are supported; make one with ssh-keygen -t ed25519")]
    Algorithm,
    #[error(transparent)]
    Random(#[from] getrandom::Error),
    #[error(transparent)]
    Encode(#[from] ssh_key::Error),
    #[error(transparent)]
    Write(#[from] std::io::Error),
}

/// An Ed25519 key, for a host or for a client. `Debug` shows only its public half.
#[derive(Clone)]
pub struct PrivateKey(pub(super) Arc<ssh_key::PrivateKey>);

impl PrivateKey {
    /// A new key that is kept nowhere.
    pub fn generate() -> std::io::Result<Self> {
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(std::io::Error::other)?;
        Ok(Self(Arc::new(Ed25519Keypair::from_seed(&seed).into())))
    }

    /// Reads the key at `path`, or makes one there that only its owner can read. Its public half is
    /// written to `path` with `.pub` added, unless that file exists and the key is not new.
    pub fn load_or_create(path: &Path) -> Result<Self, InputError> {
        let public = path.with_added_extension("pub");
        let new = !path.exists();
        if new {
            Self::create(path).map_err(|error| fault(path, format!("cannot create a key: {error}")))?;
        }
        let key = Self::load(path).map_err(|error| fault(path, error))?;
        if new || !public.exists() {
            let written = std::fs::write(&public, format!("{}\n", key.public_key()));
            // An operator's own key may lie in a folder that is read-only.
            written.or_else(|error| if new { Err(fault(&public, error)) } else { Ok(()) })?;
        }
        Ok(key)
    }

    /// Fails where [`Self::load_or_create`] would fail to read a key, and writes nothing.
    pub fn check(path: &Path) -> Result<Self, InputError> {
        match path.exists() {
            true => Self::load(path).map_err(|error| fault(path, error)),
            false => Self::generate().map_err(|error| fault(path, error)),
        }
    }

    /// The half that a peer needs in order to trust this key.
    pub fn public_key(&self) -> PublicKey {
        PublicKey::of(self.0.public_key())
    }

    fn load(path: &Path) -> Result<Self, KeyError> {
        let text = read_text(path, LONGEST_FILE).map_err(KeyError::Unreadable)?;
        let key = ssh_key::PrivateKey::from_openssh(text).map_err(KeyError::Format)?;
        if key.is_encrypted() {
            return Err(KeyError::Passphrase);
        }
        if key.algorithm() != Algorithm::Ed25519 {
            return Err(KeyError::Algorithm);
        }
        Ok(Self(Arc::new(key)))
    }

    /// Writes beside `path` and renames, so that a crash leaves no half of a key.
    fn create(path: &Path) -> Result<(), KeyError> {
        path.parent().map(std::fs::create_dir_all).transpose()?;
        let draft = path.with_added_extension(format!("{:08x}", getrandom::u32()?));
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(Self::generate()?.0.to_openssh(LineEnding::LF)?.as_bytes())?;
        file.sync_all()?;
        Ok(std::fs::rename(draft, path)?)
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PrivateKey({})", self.public_key())
    }
}

/// It is read and shown as a line of a `.pub` file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PublicKey(KeyData);

impl PublicKey {
    /// Reads a `.pub` or `authorized_keys` file, which must hold at least one key.
    pub fn read_all(path: &Path) -> Result<Vec<Self>, InputError> {
        let text = read_text(path, LONGEST_FILE)?;
        let lines = text
            .lines()
            .map(str::trim)
            .zip(1..)
            .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
        let keys =
            lines.map(|(line, n)| line.parse().map_err(|cause| fault(path, format!("line {n}: {cause}"))));
        let keys: Vec<_> = keys.collect::<Result<_, _>>()?;
        if keys.is_empty() {
            return Err(fault(path, "the file holds no key"));
        }
        Ok(keys)
    }

    /// Those by which the key can sign.
    pub(super) fn algorithms(&self) -> Vec<Algorithm> {
        match self.0.algorithm() {
            Algorithm::Rsa { .. } => {
                [HashAlg::Sha512, HashAlg::Sha256].map(|hash| Algorithm::Rsa { hash: Some(hash) }).into()
            }
            algorithm @ (Algorithm::Ed25519 | Algorithm::Ecdsa { .. }) => vec![algorithm],
            _ => Vec::new(),
        }
    }

    pub(super) fn of(key: &ssh_key::PublicKey) -> Self {
        Self(key.key_data().clone())
    }
}

impl FromStr for PublicKey {
    type Err = String;

    /// Options such as `from=` are refused, because they would not be obeyed.
    fn from_str(line: &str) -> Result<Self, String> {
        match ssh_key::PublicKey::from_openssh(line) {
            Ok(key) if !Self::of(&key).algorithms().is_empty() => Ok(Self::of(&key)),
            Ok(_) => Err("expected an Ed25519, ECDSA or RSA key".into()),
            Err(_) => Err("expected a public key, \"ssh-ed25519 AAAA...\", with no options before it".into()),
        }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = ssh_key::PublicKey::from(self.0.clone()).to_openssh();
        f.write_str(line.as_deref().unwrap_or("(a key of an unknown kind)"))
    }
}

fn fault(path: &Path, cause: impl fmt::Display) -> InputError {
    InputError::new(path.display().to_string(), cause.to_string())
}
