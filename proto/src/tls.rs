//! Mutual TLS from the testbed key alone.
//!
//! Every holder derives the same authority and signs its own certificate with it. Certificates
//! are valid from 1970 to 9999, so a host's clock doesn't matter.

use std::time::Duration;

use p256::pkcs8::EncodePrivateKey;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use selfsync_core::identity::Key;
use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

/// The name in every certificate: a peer proves that it has the key, not which host it is.
pub const SERVER_NAME: &str = "selfsync";

/// PEM text.
pub struct Credentials {
    pub authority: String,
    pub certificate: String,
    pub private_key: String,
}

impl Credentials {
    pub fn new(key: &Key) -> Result<Self, String> {
        Self::derive(key).map_err(|error| format!("can't make TLS certificates from the key: {error}"))
    }

    fn derive(key: &Key) -> Result<Self, Box<dyn std::error::Error>> {
        // P-256 rather than Ed25519, which other languages' gRPC libraries often lack.
        let secret = p256::SecretKey::from_slice(&key.derive("selfsync 2026-12 TLS authority"))?;
        let authority_key = KeyPair::try_from(secret.to_pkcs8_der().map_err(|error| error.to_string())?.as_bytes())?;
        let mut authority = timeless("selfsync testbed", Vec::new())?;
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];

        let own_key = KeyPair::generate()?;
        let mut own = timeless(SERVER_NAME, vec![SERVER_NAME.into()])?;
        own.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        Ok(Self {
            authority: authority.self_signed(&authority_key)?.pem(),
            certificate: own.signed_by(&own_key, &Issuer::new(authority, authority_key))?.pem(),
            private_key: own_key.serialize_pem(),
        })
    }

    fn identity(&self) -> Identity {
        Identity::from_pem(&self.certificate, &self.private_key)
    }

    pub fn server(&self) -> ServerTlsConfig {
        let authority = Certificate::from_pem(&self.authority);
        ServerTlsConfig::new().identity(self.identity()).client_ca_root(authority).timeout(Duration::from_secs(10))
    }

    pub fn client(&self) -> ClientTlsConfig {
        let authority = Certificate::from_pem(&self.authority);
        ClientTlsConfig::new().identity(self.identity()).ca_certificate(authority).domain_name(SERVER_NAME)
    }
}

fn timeless(common_name: &str, names: Vec<String>) -> Result<CertificateParams, rcgen::Error> {
    let mut parameters = CertificateParams::new(names)?;
    parameters.distinguished_name.push(DnType::CommonName, common_name);
    (parameters.not_before, parameters.not_after) =
        (rcgen::date_time_ymd(1970, 1, 1), rcgen::date_time_ymd(9999, 12, 31));
    Ok(parameters)
}
