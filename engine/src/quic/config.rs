//! How our QUIC endpoints and connections are set up.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use noq_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use noq_proto::{
    ClientConfig, ConnectionId, ConnectionIdGenerator, EndpointConfig, HashedConnectionIdGenerator, InvalidCid,
    MtuDiscoveryConfig, RandomConnectionIdGenerator, ServerConfig, TransportConfig,
};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::trust::{CRYPTO, ExpectedServer, ProofOfKey};

pub type Fallible<T> = Result<T, Box<dyn Error>>;
pub type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

const BIDIRECTIONAL_STREAMS: u32 = 100;
const UNIDIRECTIONAL_STREAMS: u32 = 16;
/// What a peer may send on a stream, and on all together, that JavaScript has not read.
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = 2 << 20;
/// Datagrams are taken after every packet and handed over a batch at a time, so neither buffer fills.
pub const DATAGRAM_BUFFER: usize = 256 << 10;
/// The UDP payloads that fit a 1500-byte link.
const MAX_PAYLOAD_V4: u16 = 1472;
const MAX_PAYLOAD_V6: u16 = 1452;

#[derive(Clone)]
pub struct Settings {
    pub alpn: Vec<Vec<u8>>,
    pub idle_timeout: Duration,
    pub datagrams: bool,
    /// It comes into use only if both ends offer it.
    pub multipath: bool,
}

impl Settings {
    fn transport(&self, v6: bool) -> Fallible<Arc<TransportConfig>> {
        let mut discovery = MtuDiscoveryConfig::default();
        // The usual steps of 20 bytes would miss that a path of 1350 carries packets of 1280.
        discovery.upper_bound(if v6 { MAX_PAYLOAD_V6 } else { MAX_PAYLOAD_V4 }).minimum_change(4);
        // A black hole leaves us the least MTU, so the search starts again soon.
        discovery.black_hole_cooldown(Duration::from_millis(100)).interval(Duration::from_secs(60));
        let mut transport = TransportConfig::default();
        transport
            .max_concurrent_bidi_streams(BIDIRECTIONAL_STREAMS.into())
            .max_concurrent_uni_streams(UNIDIRECTIONAL_STREAMS.into())
            .stream_receive_window(STREAM_WINDOW.into())
            .receive_window(CONNECTION_WINDOW.into())
            .send_window(STREAM_WINDOW.into())
            .max_idle_timeout(Some(self.idle_timeout.try_into()?))
            .max_concurrent_multipath_paths(if self.multipath { crate::multipath::MAX_PATHS } else { 0 })
            .packet_threshold(crate::congestion::REORDERING_PACKETS)
            .initial_rtt(Duration::from_millis(100))
            .mtu_discovery_config(Some(discovery))
            .datagram_receive_buffer_size(self.datagrams.then_some(DATAGRAM_BUFFER))
            .datagram_send_buffer_size(DATAGRAM_BUFFER)
            .congestion_controller_factory(Arc::new(crate::congestion::Factory));
        Ok(Arc::new(transport))
    }

    pub fn client(&self, v6: bool, server: ExpectedServer, identity: Option<Identity>) -> Fallible<ClientConfig> {
        let builder = rustls::ClientConfig::builder_with_provider(CRYPTO.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(server));
        let mut tls = match identity {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key)?,
            None => builder.with_no_client_auth(),
        };
        tls.alpn_protocols.clone_from(&self.alpn);
        tls.resumption = rustls::client::Resumption::disabled();
        let mut config = ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?));
        config.transport_config(self.transport(v6)?);
        Ok(config)
    }

    /// For IPv4 clients and for IPv6 ones, whose packets have less room.
    pub fn server(&self, (chain, key): Identity, ask_for_certificate: bool) -> Fallible<[Arc<ServerConfig>; 2]> {
        let builder = rustls::ServerConfig::builder_with_provider(CRYPTO.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?;
        let builder = match ask_for_certificate {
            true => builder.with_client_cert_verifier(Arc::new(ProofOfKey)),
            false => builder.with_no_client_auth(),
        };
        let mut tls = builder.with_single_cert(chain, key)?;
        tls.alpn_protocols.clone_from(&self.alpn);
        tls.send_tls13_tickets = 0;
        let mut v4 = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls)?));
        let mut v6 = v4.clone();
        v4.transport_config(self.transport(false)?);
        v6.transport_config(self.transport(true)?);
        Ok([Arc::new(v4), Arc::new(v6)])
    }
}

pub fn client_endpoint(id_length: usize) -> EndpointConfig {
    let mut config = EndpointConfig::default();
    config.cid_generator(Arc::new(move || Box::new(RandomConnectionIdGenerator::new(id_length))));
    config
}

/// Both keys come from `secret`: after a restart the server must know its old IDs, and sign resets for them as before.
pub fn server_endpoint(secret: &[u8], worker: usize, workers: usize) -> EndpointConfig {
    let derive = |label: &str| hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), label.as_bytes());
    let id_key = derive("connection id").as_ref()[..8].iter().fold(0, |key, byte| key << 8 | u64::from(*byte));
    let mut config = EndpointConfig::new(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, derive("reset").as_ref())));
    // A restarted proxy has thousands of clients to reset. A reset is smaller than its cause, so it amplifies nothing.
    config.min_reset_interval(Duration::from_micros(100));
    config.cid_generator(Arc::new(move || {
        Box::new(WorkerIds { ids: HashedConnectionIdGenerator::from_key(id_key), worker, workers })
    }));
    config
}

/// Connection IDs that the kernel steers to one worker; see `UdpSocket::bind_group`.
struct WorkerIds {
    ids: HashedConnectionIdGenerator,
    worker: usize,
    workers: usize,
}

impl ConnectionIdGenerator for WorkerIds {
    fn generate_cid(&mut self) -> ConnectionId {
        loop {
            let id = self.ids.generate_cid();
            if usize::from(id[0]) % self.workers == self.worker {
                return id;
            }
        }
    }

    fn validate(&self, id: ConnectionId) -> Result<(), InvalidCid> {
        self.ids.validate(id)
    }

    fn cid_len(&self) -> usize {
        self.ids.cid_len()
    }

    fn cid_lifetime(&self) -> Option<Duration> {
        None
    }
}
