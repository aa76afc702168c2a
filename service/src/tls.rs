//! Certificates and keys in PEM files.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use takt_model::InputError;
use tokio_rustls::TlsAcceptor;

const LONGEST_FILE: usize = 4 << 20;

/// SSH uses ring as well. The other provider would add post-quantum key exchange, and a second library in C.
#[expect(deprecated)]
pub(crate) fn use_ring() -> Arc<CryptoProvider> {
    let provider = rustls::crypto::ring::default_provider();
    // reqwest takes the process's default. This fails only if there is one already.
    let _ = provider.clone().install_default();
    provider.into()
}

fn fault(path: &Path, cause: impl Into<String>) -> InputError {
    InputError::new(path.display().to_string(), cause)
}

pub(crate) fn read_text(path: &Path) -> Result<String, InputError> {
    takt_model::read_text(path, LONGEST_FILE)
}

pub(crate) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, InputError> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(read_text(path)?.as_bytes()).collect();
    // The parser's errors quote the file, which may hold a key as well.
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| fault(path, "it holds no certificate in PEM"))
}

pub(crate) fn acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor, InputError> {
    let private = PrivateKeyDer::from_pem_slice(read_text(key)?.as_bytes())
        .map_err(|_| fault(key, "it holds no unencrypted private key in PEM"))?;
    let (chain, builder) =
        (certificates(certificate)?, rustls::ServerConfig::builder_with_provider(use_ring()));
    let config = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private));
    let config =
        config.map_err(|error| fault(key, format!("it does not suit {}: {error}", certificate.display())))?;
    Ok(Arc::new(config).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_beyond_the_limit_is_refused_and_not_cut_short() {
        let error = read_text(Path::new("/dev/zero")).unwrap_err();
        assert!(error.place == "/dev/zero" && error.cause.contains("larger than the limit"), "{error}");
    }
}
