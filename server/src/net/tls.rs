//! TLS settings from PEM files.

// rustls deprecates ring for lacking post-quantum key exchange. Its other provider takes minutes to
// build, and needs more than Rust and a C compiler on some systems.
#![allow(deprecated)]

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use nearflow_engine::cluster::ClusterTls;
use tokio_rustls::rustls::client::WantsClientCert;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::{ClientConfig, ConfigBuilder, RootCertStore, ServerConfig};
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

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_file(path).map_err(|cause| unusable(path, cause))
}

fn server_config(
    chain: &Path,
    key: &Path,
    verifier: Arc<dyn ClientCertVerifier>,
) -> Result<Arc<ServerConfig>> {
    let private = private_key(key)?;
    let config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
        .with_safe_default_protocol_versions()
        .expect(VERSIONS)
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(chain)?, private);
    config.map(Arc::new).map_err(|cause| unusable(key, cause))
}

/// The server side of TLS, from a certificate chain and its private key.
pub fn tls_acceptor(chain: &Path, key: &Path) -> Result<TlsAcceptor> {
    server_config(chain, key, WebPkiClientVerifier::no_client_auth()).map(TlsAcceptor::from)
}

fn roots(authorities: &Path) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    let added = certificates(authorities)?.into_iter().try_for_each(|root| roots.add(root));
    added.map(|()| roots).map_err(|cause| unusable(authorities, cause))
}

fn client_builder(roots: RootCertStore) -> ConfigBuilder<ClientConfig, WantsClientCert> {
    let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()));
    builder.with_safe_default_protocol_versions().expect(VERSIONS).with_root_certificates(roots)
}

pub fn tls_connector(authorities: &Path) -> Result<TlsConnector> {
    Ok(Arc::new(client_builder(roots(authorities)?).with_no_client_auth()).into())
}

/// Trusts the system's certificates, or those that `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
pub fn system_tls_connector() -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    if roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs).0 == 0 {
        return Err(ServiceError::Refused(
            "this system has no certificates to trust; SSL_CERT_FILE names a file of them"
                .to_owned(),
        ));
    }
    Ok(Arc::new(client_builder(roots).with_no_client_auth()).into())
}

/// Both sides of TLS between a cluster's processes. Each shows its `chain`, and takes only a peer
/// whose own is signed by one of the `authorities`.
pub fn cluster_tls(chain: &Path, key: &Path, authorities: &Path) -> Result<ClusterTls> {
    let (roots, provider) = (roots(authorities)?, Arc::new(ring::default_provider()));
    let verifier =
        WebPkiClientVerifier::builder_with_provider(Arc::new(roots.clone()), provider).build();
    let server =
        server_config(chain, key, verifier.map_err(|cause| unusable(authorities, cause))?)?;
    let client =
        client_builder(roots).with_client_auth_cert(certificates(chain)?, private_key(key)?);
    Ok(ClusterTls { client: Arc::new(client.map_err(|cause| unusable(key, cause))?), server })
}
