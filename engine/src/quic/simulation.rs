//! A client and a server on a link that a test controls, in virtual time.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use noq_proto::{DatagramEvent, Endpoint, FourTuple};

use super::config::{client_endpoint, server_endpoint};
use super::connection::Connection;
use super::examples::{client_config, identity, settings};
use crate::device::Device;
use crate::router::Router;

pub const ONE_WAY: Duration = Duration::from_millis(20);
pub const STEP: Duration = Duration::from_millis(1);
const SEGMENTS: NonZeroUsize = NonZeroUsize::new(44).unwrap();

pub struct End {
    pub address: SocketAddr,
    pub router: Router,
    /// The next packets that this end sends are lost, as many as this.
    pub loses: usize,
    /// And so are all that are larger than this.
    pub mtu: usize,
    /// Packets on their way here: when each arrives, and from where.
    pub inbox: VecDeque<(Instant, SocketAddr, BytesMut)>,
    endpoint: Endpoint,
    connection: Option<Connection>,
}

impl End {
    fn new(address: &str, endpoint: Endpoint) -> Self {
        let (address, router) = (address.parse().unwrap(), Router::new(Device::default(), 0));
        Self { address, router, loses: 0, mtu: usize::MAX, inbox: VecDeque::new(), endpoint, connection: None }
    }

    pub fn connection(&mut self) -> &mut Connection {
        self.connection.as_mut().unwrap()
    }

    /// Handles the next packet, if it has arrived.
    pub fn receive(&mut self, now: Instant) -> bool {
        let Some((_, from, packet)) = self.inbox.pop_front_if(|(at, _, _)| *at <= now) else { return false };
        match self.endpoint.handle(now, FourTuple::new(from, None), None, packet, &mut Vec::new()) {
            Some(DatagramEvent::ConnectionEvent(_, event)) => self.connection().quic.handle_event(event),
            Some(DatagramEvent::NewConnection(incoming)) => {
                let (handle, quic) = self.endpoint.accept(incoming, now, &mut Vec::new(), None).ok().unwrap();
                self.connection = Some(Connection::new(1, 1, handle, quic));
            }
            _ => {}
        }
        true
    }

    pub fn send(&mut self, peer: &mut End, now: Instant) {
        let Some(connection) = &mut self.connection else { return };
        while let Some(event) = connection.quic.poll_endpoint_events() {
            if let Some(answer) = self.endpoint.handle_event(connection.handle, event) {
                connection.quic.handle_event(answer);
            }
        }
        connection.follow_mtu(&mut self.router, now);
        connection.tend_repairs(&mut self.router, now);
        loop {
            let mut batch = Vec::new();
            connection.feed(&mut self.router, SEGMENTS.get(), now);
            let Some(transmit) = connection.quic.poll_transmit(now, SEGMENTS, &mut batch) else { return };
            for packet in batch.chunks(transmit.segment_size.unwrap_or(transmit.size)) {
                if self.loses > 0 {
                    self.loses -= 1;
                } else if transmit.destination == peer.address && packet.len() <= self.mtu {
                    peer.inbox.push_back((now + ONE_WAY, self.address, packet.into()));
                }
            }
        }
    }

    pub fn turn(&mut self, peer: &mut End, now: Instant) {
        while self.receive(now) {}
        if let Some(connection) = &mut self.connection {
            connection.after_packets(&mut self.router, now);
            connection.quic.handle_timeout(now);
        }
        self.send(peer, now);
    }
}

pub struct Link {
    pub client: End,
    pub server: End,
    pub now: Instant,
}

impl Link {
    /// Nothing has been sent yet. The server's certificates take several packets, as a real chain does.
    pub fn new() -> Self {
        let (((mut chain, key), pin), now) = (identity(), Instant::now());
        chain.push(vec![0; 2000].into());
        let [config, _] = settings().server((chain, key), false).unwrap();
        let server = Endpoint::new(Arc::new(server_endpoint(&[7; 32], 0, 1)), Some(config), true);
        let server = End::new("192.0.2.1:443", server);
        let mut client = End::new("198.51.100.1:5000", Endpoint::new(Arc::new(client_endpoint(8)), None, true));
        let (handle, quic) = client.endpoint.connect(now, client_config(&pin), server.address, "proxy.test").unwrap();
        client.connection = Some(Connection::new(1, 1, handle, quic));
        Self { client, server, now }
    }

    /// After the handshake and the search for the path's MTU.
    pub fn connected() -> Self {
        let mut link = Self::new();
        link.run(Duration::from_secs(1));
        link
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.now += STEP;
            self.client.turn(&mut self.server, self.now);
            self.server.turn(&mut self.client, self.now);
        }
    }
}
