// SPDX-License-Identifier: GPL-2.0

//! What str0m is given in place of cryptography. Both ends of a call are in this process, so
//! nothing needs hiding. Packets keep the lengths that SRTP gives them, and there is no handshake.

use std::time::{Duration, Instant};
use str0m::crypto::dtls::{DtlsCert, DtlsImplError, DtlsInstance, DtlsOutput, DtlsProvider};
use str0m::crypto::dtls::{KeyingMaterial, SrtpProfile};
use str0m::crypto::{Aes128CmSha1_80, Aes128CmSha1_80Cipher, CryptoError, CryptoProvider};
use str0m::crypto::{Sha1HmacProvider, Sha256Provider, SrtpProvider};
use str0m::crypto::{SupportedAeadAes128Gcm, SupportedAeadAes256Gcm, SupportedAes128CmSha1_80};

/// A key and a salt for each direction.
const KEYS: usize = 2 * (Aes128CmSha1_80::KEY_LEN + Aes128CmSha1_80::SALT_LEN);
/// DTLS must name a time to be woken at, though it has nothing to do then.
const NAP: Duration = Duration::from_secs(3600);

#[derive(Debug)]
struct Cleartext;

pub(super) fn provider() -> CryptoProvider {
    CryptoProvider {
        srtp_provider: &Cleartext,
        sha1_hmac_provider: &Cleartext,
        sha256_provider: &Cleartext,
        dtls_provider: &Cleartext,
    }
}

impl SrtpProvider for Cleartext {
    fn aes_128_cm_sha1_80(&self) -> &'static dyn SupportedAes128CmSha1_80 {
        &Cleartext
    }

    fn aead_aes_128_gcm(&self) -> &'static dyn SupportedAeadAes128Gcm {
        unreachable!("`Agreed` names another profile")
    }

    fn aead_aes_256_gcm(&self) -> &'static dyn SupportedAeadAes256Gcm {
        unreachable!("`Agreed` names another profile")
    }

    fn srtp_aes_128_ecb_round(&self, _key: &[u8], _input: &[u8], _output: &mut [u8]) {}

    fn srtp_aes_256_ecb_round(&self, _key: &[u8], _input: &[u8], _output: &mut [u8]) {}
}

impl SupportedAes128CmSha1_80 for Cleartext {
    fn create_cipher(&self, _key: [u8; 16], _encrypt: bool) -> Box<dyn Aes128CmSha1_80Cipher> {
        Box::new(Cleartext)
    }
}

impl Aes128CmSha1_80Cipher for Cleartext {
    fn encrypt(&mut self, _: &[u8; 16], from: &[u8], to: &mut [u8]) -> Result<(), CryptoError> {
        to[..from.len()].copy_from_slice(from);
        Ok(())
    }

    fn decrypt(&mut self, iv: &[u8; 16], from: &[u8], to: &mut [u8]) -> Result<(), CryptoError> {
        self.encrypt(iv, from, to)
    }
}

impl Sha1HmacProvider for Cleartext {
    fn sha1_hmac(&self, _key: &[u8], _payloads: &[&[u8]]) -> [u8; 20] {
        [0; 20]
    }
}

impl Sha256Provider for Cleartext {
    fn sha256(&self, _data: &[u8]) -> [u8; 32] {
        [0; 32]
    }
}

impl DtlsProvider for Cleartext {
    fn generate_certificate(&self) -> Option<DtlsCert> {
        Some(DtlsCert {
            certificate: Vec::new(),
            private_key: Vec::new(),
        })
    }

    fn new_dtls(&self, _: &DtlsCert) -> Result<Box<dyn DtlsInstance>, CryptoError> {
        Ok(Box::new(Agreed {
            active: false,
            now: Instant::now(),
            news: Vec::new(),
        }))
    }
}

/// A DTLS session whose keys are agreed as soon as it starts.
#[derive(Debug)]
struct Agreed {
    active: bool,
    now: Instant,
    /// What str0m is yet to hear, the last first.
    news: Vec<DtlsOutput<'static>>,
}

impl DtlsInstance for Agreed {
    fn set_active(&mut self, active: bool) {
        let keys = KeyingMaterial::new(&[0; KEYS]);
        let keys = DtlsOutput::KeyingMaterial(keys, SrtpProfile::Aes128CmSha1_80);
        (self.active, self.news) = (active, vec![DtlsOutput::Connected, keys]);
    }

    fn is_active(&self) -> bool {
        self.active
    }

    fn poll_output<'a>(&mut self, _: &'a mut [u8]) -> DtlsOutput<'a> {
        (self.news.pop()).unwrap_or(DtlsOutput::Timeout(self.now + NAP))
    }

    fn handle_timeout(&mut self, now: Instant) -> Result<(), DtlsImplError> {
        self.now = now;
        Ok(())
    }

    fn handle_packet(&mut self, _: &[u8]) -> Result<(), DtlsImplError> {
        Ok(())
    }

    fn send_application_data(&mut self, _: &[u8]) -> Result<(), DtlsImplError> {
        Ok(())
    }
}
