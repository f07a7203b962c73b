//! TLS settings from PEM files.

// rustls deprecates ring for lacking post-quantum key exchange. Its other provider takes minutes to
// build, and needs more than Rust and a C compiler on some systems.
#![allow(deprecated)]

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::error::{Result, ServiceError};

const VERSIONS: &str = "ring supports the default versions of TLS";

fn unusable(path: &Path, cause: impl Display) -> ServiceError {
    ServiceError::Refused(format!("{} cannot be used for TLS: {cause}", path.display()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|cause| unusable(path, cause))?;
    if all.is_empty() { Err(unusable(path, "it holds no PEM certificate")) } else { Ok(all) }
}

/// The server side of TLS, from a certificate chain and its private key.
pub fn tls_acceptor(chain: &Path, key: &Path) -> Result<TlsAcceptor> {
    let private = PrivateKeyDer::from_pem_file(key).map_err(|cause| unusable(key, cause))?;
    let config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
        .with_safe_default_protocol_versions()
        .expect(VERSIONS)
        .with_no_client_auth()
        .with_single_cert(certificates(chain)?, private);
    Ok(Arc::new(config.map_err(|cause| unusable(key, cause))?).into())
}

pub fn tls_connector(authorities: &Path) -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    certificates(authorities)?
        .into_iter()
        .try_for_each(|root| roots.add(root))
        .map_err(|cause| unusable(authorities, cause))?;
    Ok(Arc::new(
        ClientConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .expect(VERSIONS)
            .with_root_certificates(roots)
            .with_no_client_auth(),
    )
    .into())
}
