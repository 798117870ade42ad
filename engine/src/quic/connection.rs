//! One QUIC connection, and the tunnels whose datagrams it carries.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use bytes::Bytes;
use noq_proto::{ConnectionError, ConnectionHandle, Dir, PathId, StreamId, VarInt};
use rustc_hash::FxHashSet;

use super::black_hole::{BlackHoleWatch, Probe};
use super::config::DATAGRAM_BUFFER;
use super::endpoint::Endpoint;
use super::liveness::Liveness;
use super::qt;
use super::trust::CertificateFault;
use crate::Id;
use crate::events::{CloseKind, CloseReason, Event};
use crate::framing;
use crate::multipath::choice::Policy;
use crate::multipath::{Scheduler, Turn};
use crate::router::Router;
use crate::socket::MAX_SEND_BYTES;
use crate::stats::DropReason;

/// After this many sends, other connections have their turn. It is enough for all that a turn reads from the device.
const SENDS_PER_TURN: usize = 12;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// RFC 9297 section 2.1.
const H3_DATAGRAM_ERROR: u32 = 0x33;

/// A listener's connection whose handshake has not finished. JavaScript has not heard of it yet.
pub struct PendingHandshake {
    pub proven: Option<IpAddr>,
    pub since: Instant,
    pub is_greeted: bool,
}

pub struct Connection {
    pub id: Id,
    pub endpoint: Id,
    pub handle: ConnectionHandle,
    pub quic: noq_proto::Connection,
    pub pending: Option<PendingHandshake>,
    /// Request streams and their tunnels, which take turns from the front.
    pub tunnels: VecDeque<(u64, Id)>,
    /// Whether it is a QUIC tunnel, whose datagrams have no stream or context ID before the packet.
    pub is_qt: bool,
    pub max_datagram: usize,
    /// Less than `max_datagram` while a new path is finding its MTU.
    pub(super) max_datagram_now: usize,
    /// When `max_datagram` falls to what has been found by then.
    pub(super) mtu_search_ends: Option<Instant>,
    /// Sends in place of `feed` where there are several paths.
    pub scheduler: Option<Box<Scheduler>>,
    /// Whether any of its tunnels has ever numbered or resent datagrams.
    pub repairs: bool,
    /// When the first of its tunnels gives up on a missing datagram.
    pub(super) release_at: Option<Instant>,
    /// Streams that JavaScript has been told to read, and has not.
    pub announced_readable: FxHashSet<StreamId>,
    /// Whether it is in the worker's list of connections to drive.
    pub is_due: bool,
    /// When the worker's timer for it goes off.
    pub timer: Option<Instant>,
    pub liveness: Liveness,
    black_hole: BlackHoleWatch,
    /// The method in which a test wants a panic.
    #[cfg(test)]
    pub panics_in: &'static str,
}

impl Connection {
    pub fn new(id: Id, endpoint: Id, handle: ConnectionHandle, quic: noq_proto::Connection) -> Self {
        Self {
            id,
            endpoint,
            handle,
            quic,
            pending: None,
            tunnels: VecDeque::new(),
            is_qt: false,
            max_datagram: 0,
            max_datagram_now: 0,
            mtu_search_ends: None,
            scheduler: None,
            repairs: false,
            release_at: None,
            announced_readable: FxHashSet::default(),
            is_due: false,
            timer: None,
            liveness: Liveness::default(),
            black_hole: BlackHoleWatch::default(),
            #[cfg(test)]
            panics_in: "",
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let handshake =
            self.pending.as_ref().filter(|_| !self.quic.is_closed()).map(|new| new.since + HANDSHAKE_TIMEOUT);
        let scheduled = self.scheduler.as_ref().and_then(|scheduler| scheduler.wakes_at);
        [
            self.quic.poll_timeout(),
            self.liveness.deadline(),
            self.black_hole.deadline,
            handshake,
            scheduled,
            self.release_at,
            self.mtu_search_ends.filter(|_| !self.quic.is_closed()),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    pub fn on_timer(&mut self, now: Instant, events: &mut Vec<Event>) {
        #[cfg(test)]
        assert_ne!(self.panics_in, "on_timer");
        self.quic.handle_timeout(now);
        if self.liveness.should_ping(now) {
            self.ping(now);
        }
        if self.black_hole.deadline.is_some_and(|at| at <= now) {
            self.look_for_black_hole(now);
        }
        if self.liveness.has_stalled(now) {
            events.push(Event::Stalled { id: self.id });
        }
        if self.pending.as_ref().is_some_and(|new| new.since + HANDSHAKE_TIMEOUT <= now) {
            self.quic.close(now, VarInt::from_u32(0), Bytes::new());
        }
    }

    /// The path whose address and round trip stand for the connection's.
    pub fn main_path(&self) -> PathId {
        self.scheduler.as_ref().and_then(|scheduler| scheduler.paths.main()).unwrap_or(PathId::ZERO)
    }

    pub fn ping(&mut self, now: Instant) {
        self.quic.ping();
        self.expect_answer(now);
    }

    pub fn expect_answer(&mut self, now: Instant) {
        let path = self.main_path();
        self.liveness.expect_answer(now, || self.quic.rtt(path).unwrap_or_default());
    }

    fn look_for_black_hole(&mut self, now: Instant) {
        let counts =
            self.quic.path_stats(self.main_path()).map_or((0, 0), |path| (path.sent_packets, path.lost_packets));
        match (self.black_hole.step(now, counts), self.tunnels.front()) {
            (Some(Probe::Large), Some((stream, _))) => {
                let filler = framing::filler(*stream, self.quic.side().is_server(), self.max_datagram);
                let _ = self.quic.datagrams().send(filler, false);
            }
            (Some(Probe::Small), _) => self.quic.ping(),
            _ => {}
        }
    }

    /// Passes on the datagrams of the packets that were just handled.
    pub fn after_packets(&mut self, router: &mut Router, now: Instant) {
        if self.liveness.heard(now) {
            router.events.push(Event::Resumed { id: self.id });
        }
        while let Some(mut datagram) = self.quic.datagrams().recv() {
            if self.is_qt {
                match self.tunnels.front() {
                    Some((_, tunnel)) => router.deliver(*tunnel, framing::IP_CONTEXT, datagram, now),
                    None => router.stats.count(DropReason::NoTunnel),
                }
                continue;
            }
            let Some(stream) = framing::take_stream_id(&mut datagram) else {
                let reason = "a datagram names no possible stream";
                self.quic.close(now, H3_DATAGRAM_ERROR.into(), reason.into());
                let close = CloseReason::new(CloseKind::Violation, H3_DATAGRAM_ERROR.into(), reason);
                return router.events.push(Event::Closed { id: self.id, close });
            };
            match self.tunnels.iter().find(|(own, _)| *own == stream) {
                Some((_, tunnel)) => router.inbound(*tunnel, datagram, now),
                None => router.stats.count(DropReason::NoTunnel),
            }
        }
    }

    /// Reports what has happened and sends what may be sent. True if its turn ended before its work did.
    pub fn drive(&mut self, endpoint: &mut Endpoint, router: &mut Router, buffer: &mut Vec<u8>, now: Instant) -> bool {
        #[cfg(test)]
        assert_ne!(self.panics_in, "drive");
        self.report(endpoint, router, now);
        self.tend_repairs(router, now);
        if let Some(scheduler) = &mut self.scheduler {
            let mut turn = Turn {
                quic: &mut self.quic,
                tunnels: &mut self.tunnels,
                router,
                now,
                datagram_buffer: DATAGRAM_BUFFER,
                has_sent: false,
            };
            let has_more = scheduler.drive(&mut turn, endpoint.sockets(), buffer);
            if turn.has_sent {
                self.expect_answer(now);
                self.black_hole.on_datagrams(now);
            }
            self.report(endpoint, router, now);
            return has_more;
        }
        let fit = NonZeroUsize::new(MAX_SEND_BYTES / usize::from(self.quic.current_mtu())).unwrap_or(NonZeroUsize::MIN);
        let mut sends = 0;
        while sends < SENDS_PER_TURN {
            self.feed(router, fit.get(), now);
            buffer.clear();
            let Some(transmit) = self.quic.poll_transmit(now, endpoint.socket.max_segments().min(fit), buffer) else {
                break;
            };
            if endpoint.socket.send(&transmit, buffer).is_err() {
                router.stats.count(DropReason::SendFailed);
            }
            sends += 1;
        }
        self.report(endpoint, router, now);
        sends == SENDS_PER_TURN
    }

    /// Hands QUIC one send's worth. The rest stays in the tunnels' queues, where flows can still overtake each other.
    pub(super) fn feed(&mut self, router: &mut Router, segments: usize, now: Instant) {
        let metrics = self.quic.congestion_state(PathId::ZERO).map(|state| state.metrics()).unwrap_or_default();
        let batch = (segments * self.max_datagram).min(metrics.send_quantum.map_or(usize::MAX, |bytes| bytes as usize));
        let round_trip = self.quic.rtt(PathId::ZERO).unwrap_or_default();
        let mut held = DATAGRAM_BUFFER - self.quic.datagrams().send_buffer_space();
        held += self.resend(router, batch.saturating_sub(held), now);
        for _ in 0..self.tunnels.len() {
            if held >= batch {
                break;
            }
            self.tunnels.rotate_left(1);
            let Some(tunnel) = router.tunnels.get_mut(&self.tunnels[0].1) else { continue };
            tunnel.datagrams.follow_path(round_trip, metrics.bandwidth_estimate.unwrap_or(0));
            while held < batch
                && let Some((datagram, resends)) = tunnel.next_datagram(batch, now, &mut router.stats)
            {
                held += datagram.len();
                self.expect_answer(now);
                self.black_hole.on_datagrams(now);
                if !self.send_datagram(datagram, resends) {
                    router.stats.count(DropReason::TooBig);
                }
            }
        }
    }

    fn report(&mut self, endpoint: &mut Endpoint, router: &mut Router, now: Instant) {
        while let Some(event) = self.quic.poll_endpoint_events() {
            if let Some(answer) = endpoint.quic.handle_event(self.handle, event) {
                self.quic.handle_event(answer);
            }
        }
        self.greet(endpoint);
        while let Some(event) = self.quic.poll() {
            self.is_qt |= matches!(event, noq_proto::Event::Connected) && self.alpn().as_deref() == Some(qt::ALPN);
            if matches!(event, noq_proto::Event::Connected) && self.quic.is_multipath_negotiated() {
                let policy = if self.quic.side().is_server() { Policy::Follow } else { Policy::Standby };
                self.scheduler = Some(Scheduler::new(policy, now));
            }
            match event {
                noq_proto::Event::Connected if self.end_handshake(endpoint) => {
                    router.events.push(Event::Accepted { id: self.id, listener: self.endpoint });
                }
                noq_proto::Event::Connected => router.events.push(Event::Connected { id: self.id }),
                noq_proto::Event::ConnectionLost { reason } if self.pending.is_none() => {
                    router.events.push(Event::Closed { id: self.id, close: describe(&reason) });
                }
                noq_proto::Event::ConnectionLost { reason: ConnectionError::TransportError(_) } => {
                    if let (Some(admission), Ok(path)) = (&mut endpoint.admission, self.quic.network_path(PathId::ZERO))
                    {
                        admission.note_failure(path.remote());
                    }
                }
                noq_proto::Event::Path(event) => {
                    if let Some(scheduler) = &mut self.scheduler {
                        scheduler.paths.on_event(&event, &mut self.quic, now);
                    }
                }
                noq_proto::Event::Stream(event) => self.on_stream_event(event, &mut router.events),
                _ => {}
            }
        }
        if !self.quic.is_handshaking() && !self.quic.is_closed() {
            self.follow_mtu(router, now);
        }
    }

    /// Writes the listener's greeting once the client's stream limits are known, which a HelloRetryRequest delays.
    fn greet(&mut self, endpoint: &Endpoint) {
        if self.pending.as_ref().is_some_and(|pending| !pending.is_greeted)
            && self.alpn().is_some_and(|alpn| alpn != qt::ALPN)
            && let Some(pending) = &mut self.pending
            && let Some(greeting) = endpoint.admission.as_ref().and_then(|admission| admission.greeting.as_ref())
            && let Some(stream) = self.quic.streams().open(Dir::Uni)
        {
            pending.is_greeted = true;
            self.write(stream, greeting);
        }
    }

    /// Stops counting it among the listener's unfinished handshakes. True if it was one.
    pub fn end_handshake(&mut self, endpoint: &mut Endpoint) -> bool {
        let (Some(pending), Some(admission)) = (self.pending.take(), &mut endpoint.admission) else { return false };
        admission.end_handshake(pending.proven);
        true
    }
}

fn describe(error: &ConnectionError) -> CloseReason {
    match error {
        ConnectionError::ApplicationClosed(close) => CloseReason::new(
            CloseKind::Application,
            close.error_code.into_inner(),
            String::from_utf8_lossy(&close.reason),
        ),
        ConnectionError::ConnectionClosed(close) => {
            CloseReason::new(CloseKind::Transport, close.error_code.into(), String::from_utf8_lossy(&close.reason))
        }
        ConnectionError::TransportError(error) => {
            match error.crypto.as_ref().and_then(|cause| CertificateFault::within(&**cause)) {
                Some(fault) => CloseReason::new(CloseKind::Certificate, error.code.into(), fault.to_string()),
                None => CloseReason::new(CloseKind::Violation, error.code.into(), &error.reason),
            }
        }
        ConnectionError::Reset => CloseReason::new(CloseKind::Reset, 0, ""),
        ConnectionError::TimedOut => CloseReason::new(CloseKind::Timeout, 0, ""),
        ConnectionError::LocallyClosed => CloseReason::new(CloseKind::Local, 0, ""),
        ConnectionError::VersionMismatch | ConnectionError::CidsExhausted => {
            CloseReason::new(CloseKind::Violation, 0, error.to_string())
        }
    }
}
