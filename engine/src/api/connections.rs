use std::net::SocketAddr;
use std::time::{Duration, Instant};

use napi::bindgen_prelude::{Buffer, BufferSlice};
use napi::{Env, Result};
use napi_derive::napi;
use noq_proto::crypto::rustls::HandshakeData;
use noq_proto::{Dir, FourTuple, NetworkChangeHint, PathId, StreamId, VarInt};
use rustls::pki_types::{CertificateDer, ServerName};

use super::types::{Identity, Trust, settings, socket_address};
use super::{Engine, failure};
use crate::Id;
use crate::quic::config::client_endpoint;
use crate::quic::connection::Connection;
use crate::quic::endpoint::Endpoint;
use crate::quic::streams::Read;
use crate::quic::trust::ExpectedServer;
use crate::socket::UdpSocket;
use crate::worker::MAX_WORKERS;

#[napi(object)]
pub struct ConnectOptions {
    pub address: String,
    pub port: u16,
    pub alpn: Vec<String>,
    /// 30 seconds unless given.
    pub idle_timeout_ms: Option<u32>,
    /// False announces no QUIC DATAGRAM frames.
    pub datagrams: Option<bool>,
    /// The name or address that the certificate must be for; a name is also sent as SNI.
    pub server_name: String,
    /// Sent as SNI in place of `serverName`.
    pub sni: Option<String>,
    pub trust: Trust,
    pub identity: Option<Identity>,
    pub keep_alive_ms: Option<u32>,
    /// 8 unless given.
    pub connection_id_length: Option<u32>,
    /// Offers multipath QUIC, which costs some work for each packet.
    pub multipath: Option<bool>,
}

#[napi(object)]
pub struct Handshake {
    pub address: String,
    pub port: u16,
    pub alpn: String,
    /// The peer's DER certificates, the leaf first. The peer has proved that it holds the leaf's key.
    pub chain: Vec<Buffer>,
    /// Such as X25519MLKEM768.
    pub key_exchange: String,
}

#[napi(object)]
pub struct ConnectionStats {
    pub address: String,
    pub port: u16,
    pub rtt_ms: f64,
    /// The largest QUIC DATAGRAM payload that fits now; 0 if the peer takes none.
    pub max_datagram: u32,
    pub sent_packets: i64,
    pub lost_packets: i64,
    pub congestion_window: i64,
}

#[napi(object, object_from_js = false)]
pub struct StreamRead<'env> {
    pub data: Option<BufferSlice<'env>>,
    pub ended: bool,
    pub reset_code: Option<i64>,
}

impl<'env> StreamRead<'env> {
    /// The data is copied into JavaScript's heap, since an external buffer is freed only by a full collection.
    pub(super) fn new(env: &'env Env, read: Read) -> Result<Self> {
        let data = (!read.data.is_empty()).then(|| BufferSlice::copy_from(env, &read.data)).transpose()?;
        Ok(Self { data, ended: read.ended, reset_code: read.reset.map(|code| code as i64) })
    }
}

pub(super) fn worker_of(connection: Id) -> usize {
    connection as usize % MAX_WORKERS
}

fn varint(value: i64) -> VarInt {
    VarInt::from_u64(value as u64).unwrap_or(VarInt::MAX)
}

fn stream_id(value: i64) -> StreamId {
    varint(value).into()
}

pub(super) fn peer_of(connection: &Connection) -> Option<SocketAddr> {
    Some(connection.quic.network_path(connection.main_path()).ok()?.remote())
}

/// With multipath, QUIC would otherwise move by opening a path of its own.
#[derive(Debug)]
struct KeepPath;

impl NetworkChangeHint for KeepPath {
    fn is_path_recoverable(&self, _: PathId, _: FourTuple) -> bool {
        true
    }
}

#[napi]
impl Engine {
    #[napi(catch_unwind)]
    pub fn connect(&self, options: ConnectOptions) -> Result<i64> {
        let peer = socket_address(&options.address, options.port)?;
        let identity = options.identity.as_ref().map(Identity::parse).transpose()?;
        let name = ServerName::try_from(options.server_name.clone()).map_err(failure)?;
        let sni = options.sni.as_ref().unwrap_or(&options.server_name);
        let config =
            settings(&options.alpn, options.idle_timeout_ms, options.datagrams, options.multipath.unwrap_or(false))
                .client(peer.is_ipv6(), ExpectedServer { trust: options.trust.parse(), name }, identity)
                .map_err(failure)?;
        let id_length = options.connection_id_length.unwrap_or(8).clamp(4, 20) as usize;
        let mut endpoint = Endpoint::new(UdpSocket::toward(peer, self.mark)?, client_endpoint(id_length), None);
        let (handle, quic) = endpoint.quic.connect(Instant::now(), config, peer, sni).map_err(failure)?;
        self.try_with(0, |worker| {
            let id = worker.new_id();
            worker.watch(id, &mut endpoint.socket)?;
            worker.endpoints.insert(id, endpoint);
            let connection = worker.add_connection(id, handle, quic);
            connection.liveness.keep_alive = options.keep_alive_ms.map(|ms| Duration::from_millis(ms.into()));
            Ok(connection.id)
        })
    }

    #[napi(catch_unwind)]
    pub fn handshake(&self, id: i64) -> Option<Handshake> {
        self.inspect(id, |connection| {
            let (peer, session) = (peer_of(connection)?, connection.quic.crypto_session());
            let data = session.handshake_data()?.downcast::<HandshakeData>().ok()?;
            let chain = session.peer_identity().and_then(|chain| chain.downcast::<Vec<CertificateDer>>().ok());
            Some(Handshake {
                address: peer.ip().to_canonical().to_string(),
                port: peer.port(),
                alpn: String::from_utf8_lossy(&data.protocol.unwrap_or_default()).into(),
                chain: chain.unwrap_or_default().iter().map(|der| der.to_vec().into()).collect(),
                key_exchange: data.negotiated_key_exchange_group.and_then(|group| group.as_str()).unwrap_or("").into(),
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn connection_stats(&self, id: i64) -> Option<ConnectionStats> {
        self.inspect(id, |connection| {
            let (peer, path) = (peer_of(connection)?, connection.quic.path_stats(connection.main_path())?);
            Some(ConnectionStats {
                address: peer.ip().to_canonical().to_string(),
                port: peer.port(),
                rtt_ms: path.rtt.as_secs_f64() * 1000.0,
                max_datagram: connection.max_datagram as u32,
                sent_packets: path.sent_packets as i64,
                lost_packets: path.lost_packets as i64,
                congestion_window: path.cwnd as i64,
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn ping(&self, id: i64) {
        self.change(id, |connection| connection.ping(Instant::now()));
    }

    /// Keeps the old socket if no new one can be had. Paths that are tied to uplinks stay where they are.
    #[napi(catch_unwind)]
    pub fn migrate(&self, id: i64) {
        self.with_worker_of_connection(id, |worker| {
            let has_first_path_alone = |connection: &Connection| connection.quic.paths() == [PathId::ZERO];
            let connection =
                worker.connections.get(&id).filter(|it| it.quic.side().is_client() && has_first_path_alone(it))?;
            let (endpoint, mut socket) =
                (connection.endpoint, UdpSocket::toward(peer_of(connection)?, self.mark).ok()?);
            worker.watch(endpoint, &mut socket).ok()?;
            worker.endpoints.get_mut(&endpoint)?.socket = socket;
            let (connection, now) = (worker.touch(id)?, Instant::now());
            connection.quic.handle_network_change(Some(&KeepPath), now);
            connection.expect_answer(now);
            Some(())
        });
    }

    #[napi(catch_unwind)]
    pub fn close(&self, id: i64, code: i64, reason: String) {
        self.with_worker_of_connection(id, |worker| worker.close(id, varint(code), reason.into(), Instant::now()));
    }

    #[napi(catch_unwind)]
    pub fn allow_streams(&self, id: i64, count: u32) {
        self.change(id, |connection| connection.allow_streams(count));
    }

    #[napi(catch_unwind)]
    pub fn enable_timestamps(&self, id: i64) {
        self.change(id, |connection| connection.quic.enable_timestamps(Instant::now()));
    }

    #[napi(catch_unwind)]
    pub fn open_stream(&self, id: i64, bidirectional: bool) -> Option<i64> {
        let direction = if bidirectional { Dir::Bi } else { Dir::Uni };
        self.change(id, |connection| Some(u64::from(connection.quic.streams().open(direction)?) as i64))?
    }

    #[napi(catch_unwind)]
    pub fn read<'env>(&self, env: &'env Env, id: i64, stream: i64) -> Result<StreamRead<'env>> {
        StreamRead::new(env, self.change(id, |connection| connection.read(stream_id(stream))).unwrap_or_default())
    }

    #[napi(catch_unwind)]
    pub fn write(&self, id: i64, stream: i64, data: &[u8]) -> u32 {
        self.change(id, |connection| connection.write(stream_id(stream), data)).unwrap_or(data.len()) as u32
    }

    #[napi(catch_unwind)]
    pub fn finish(&self, id: i64, stream: i64) {
        self.change(id, |connection| connection.quic.send_stream(stream_id(stream)).finish());
    }

    #[napi(catch_unwind)]
    pub fn reset_stream(&self, id: i64, stream: i64, code: i64) {
        self.change(id, |connection| connection.quic.send_stream(stream_id(stream)).reset(varint(code)));
    }

    #[napi(catch_unwind)]
    pub fn stop_stream(&self, id: i64, stream: i64, code: i64) {
        self.change(id, |connection| {
            connection.announced_readable.remove(&stream_id(stream));
            connection.quic.recv_stream(stream_id(stream)).stop(varint(code))
        });
    }
}

impl Engine {
    fn inspect<T>(&self, id: Id, look: impl FnOnce(&mut Connection) -> Option<T>) -> Option<T> {
        self.with_worker_of_connection(id, |worker| look(worker.connections.get_mut(&id)?))?
    }

    fn change<T>(&self, id: Id, act: impl FnOnce(&mut Connection) -> T) -> Option<T> {
        self.with_worker_of_connection(id, |worker| worker.touch(id).map(act))?
    }
}
