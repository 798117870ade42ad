//! One end of a tunnel: the real fair queue and controller, around a model of QUIC's acknowledgements and pacer.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use noq_proto::congestion::Controller;
use rustc_hash::FxHashMap;

use super::flow::Segment;
use crate::congestion::{Control, REORDERING_PACKETS};
use crate::stats::Stats;
use crate::tunnel::fair_queue::FairQueue;

const MTU: f64 = 1472.0;
const QUIC_BYTES: f64 = 34.0;
const MAX_ACK_DELAY: f64 = 0.025;
/// The fair queue needs only a packet's length. Where the packet starts in here says which one it is.
static FILLER: [u8; (1 << 16) + 1500] = [0; (1 << 16) + 1500];

/// A segment, and its number within its flow if it is repaired.
type Datagram = (Segment, Option<u64>);

pub struct Packet {
    pub bytes: f64,
    /// `None` if it holds only an acknowledgement.
    number: Option<u64>,
    datagrams: Vec<Datagram>,
    /// The largest packet number received, and the latest that are missing below it.
    ack: Option<(u64, Vec<u64>)>,
    timestamp: Option<f64>,
}

struct Sent {
    number: u64,
    at: Instant,
    bytes: f64,
    /// Those that are sent again if it is lost.
    datagrams: Vec<Datagram>,
}

pub struct End {
    start: Instant,
    repairs: bool,
    ack_every: u32,
    /// How fast its clock runs, if it sends timestamps.
    clock_rate: Option<f64>,
    control: Control,
    queue: FairQueue,
    stats: Stats,
    queued: FxHashMap<u16, Segment>,
    next_tag: u16,
    ready: VecDeque<Datagram>,
    numbers: FxHashMap<usize, u64>,
    flight: VecDeque<Sent>,
    /// Packets that a later one has overtaken, and that do not count as lost yet.
    overtaken: VecDeque<Sent>,
    largest_acked: u64,
    in_flight: f64,
    next_packet: u64,
    tokens: f64,
    tokens_at: f64,
    round_trip: f64,
    latest_round_trip: f64,
    probe_at: f64,
    is_app_limited: bool,

    largest: Option<u64>,
    missing: Vec<u64>,
    ack_at: Option<f64>,
    unacknowledged: u32,
    /// For each flow, the next number to deliver and what waits for it.
    held: FxHashMap<usize, (u64, BTreeMap<u64, Segment>)>,
}

impl End {
    pub fn new(repairs: bool, ack_every: u32, clock_rate: Option<f64>) -> Self {
        let start = Instant::now();
        Self {
            start,
            repairs,
            ack_every,
            clock_rate,
            control: Control::new(start, MTU as u16),
            queue: FairQueue::default(),
            stats: Stats::default(),
            queued: FxHashMap::default(),
            next_tag: 0,
            ready: VecDeque::new(),
            numbers: FxHashMap::default(),
            flight: VecDeque::new(),
            overtaken: VecDeque::new(),
            largest_acked: 0,
            in_flight: 0.0,
            next_packet: 0,
            tokens: 0.0,
            tokens_at: 0.0,
            round_trip: 0.1,
            latest_round_trip: 0.0,
            probe_at: 0.0,
            is_app_limited: true,
            largest: None,
            missing: Vec::new(),
            ack_at: None,
            unacknowledged: 0,
            held: FxHashMap::default(),
        }
    }

    fn instant(&self, now: f64) -> Instant {
        self.start + Duration::from_nanos((now * 1e9) as u64)
    }

    pub fn push(&mut self, segment: Segment, now: f64) {
        self.next_tag = self.next_tag.wrapping_add(1);
        self.queued.insert(self.next_tag, segment);
        let packet = Bytes::from_static(&FILLER[self.next_tag.into()..][..segment.bytes as usize]);
        self.queue.push(segment.flow as u16, std::iter::once(packet), self.instant(now), &mut self.stats);
    }

    /// Sends all that the controller allows. `is_tcp` tells which flows are worth repairing.
    pub fn send(&mut self, now: f64, is_tcp: impl Fn(usize) -> bool, mut output: impl FnMut(Packet)) {
        self.detect_losses(now);
        // The first probe stands for the handshake.
        let must_probe = |end: &Self| now >= end.probe_at && (end.in_flight > 0.0 || end.next_packet == 0);
        self.is_app_limited = self.ready.is_empty() && self.queue.bytes() == 0;
        if self.is_app_limited && !must_probe(self) && self.ack_at.is_none_or(|at| at > now) {
            return;
        }
        let metrics = self.control.metrics();
        let step = now - std::mem::replace(&mut self.tokens_at, now);
        let rate = metrics.pacing_rate.map_or(1e9, |rate| rate as f64);
        self.tokens = (self.tokens + rate * step).min((0.002 * rate).max(10.0 * MTU).min((0.01 * rate).max(MTU)));
        self.queue.follow_path(Duration::from_secs_f64(self.round_trip), metrics.bandwidth_estimate.unwrap_or(0));
        loop {
            let is_open = self.tokens >= MTU && self.in_flight + MTU <= self.control.window() as f64;
            let (mut datagrams, mut bytes) = (Vec::new(), QUIC_BYTES);
            while is_open && self.fill(metrics.send_quantum.unwrap_or(0) as usize, now, &is_tcp) {
                let Some(datagram) = self.ready.pop_front_if(|(next, _)| bytes + next.bytes <= MTU) else { break };
                bytes += datagram.0.bytes + 4.0;
                datagrams.push(datagram);
            }
            self.is_app_limited = self.ready.is_empty() && self.queue.bytes() == 0;
            let number = (must_probe(self) || !datagrams.is_empty()).then_some(self.next_packet);
            let has_ack = self.ack_at.take_if(|at| *at <= now || number.is_some()).is_some();
            if let Some(number) = number {
                self.control.on_packet_sent(self.instant(now), bytes as u16, number);
                let datagrams = datagrams.iter().filter(|(_, number)| number.is_some()).copied().collect();
                self.flight.push_back(Sent { number, at: self.instant(now), bytes, datagrams });
                (self.next_packet, self.in_flight, self.tokens) =
                    (number + 1, self.in_flight + bytes, self.tokens - bytes);
                self.probe_at = now + 2.0 * self.round_trip + MAX_ACK_DELAY;
            } else if !has_ack {
                return;
            }
            self.unacknowledged *= u32::from(!has_ack);
            let ack = self.largest.filter(|_| has_ack).map(|largest| (largest, self.missing.clone()));
            let timestamp = self.clock_rate.filter(|_| has_ack).map(|rate| rate * now);
            output(Packet { bytes: bytes + 28.0, number, datagrams, ack, timestamp });
        }
    }

    /// True if a datagram is ready.
    fn fill(&mut self, quantum: usize, now: f64, is_tcp: impl Fn(usize) -> bool) -> bool {
        if self.ready.is_empty()
            && self.queue.bytes() > 0
            && let Some(packet) = self.queue.pop(quantum, self.instant(now), &mut self.stats)
            && let Some(segment) = self.queued.remove(&((packet.as_ptr().addr() - FILLER.as_ptr().addr()) as u16))
        {
            let next = self.numbers.entry(segment.flow).or_default();
            let number = (self.repairs && is_tcp(segment.flow) && segment.arrived.is_none()).then_some(*next);
            *next += u64::from(number.is_some());
            self.ready.push_back((segment, number));
        }
        !self.ready.is_empty()
    }

    pub fn receive(&mut self, packet: Packet, now: f64, delivered: &mut Vec<Segment>) {
        if let Some(number) = packet.number {
            let expected = self.largest.map_or(0, |largest| largest + 1);
            self.largest = self.largest.max(Some(number));
            self.missing.extend(expected..number);
            self.missing.retain(|missing| *missing != number && (missing + 2000 > number || *missing >= expected));
            self.unacknowledged += 1;
            let is_urgent = self.unacknowledged >= self.ack_every || number != expected || number == 0;
            self.ack_at = Some(if is_urgent { now } else { self.ack_at.unwrap_or(now + MAX_ACK_DELAY) });
        }
        for (segment, number) in packet.datagrams {
            let Some(number) = number else {
                delivered.push(segment);
                continue;
            };
            let (next, held) = self.held.entry(segment.flow).or_default();
            if number == *next {
                delivered.push(segment);
                *next += 1;
            } else if number > *next {
                held.insert(number, segment);
            }
            while let Some(segment) = held.remove(next) {
                delivered.push(segment);
                *next += 1;
            }
        }
        if let Some(sent) = packet.timestamp {
            self.control.on_timestamp(self.instant(now), Duration::from_secs_f64(sent));
        }
        if let Some((largest, missing)) = packet.ack {
            self.on_ack(largest, &missing, now);
        }
    }

    fn on_ack(&mut self, largest: u64, missing: &[u64], now: f64) {
        if largest < self.largest_acked {
            return;
        }
        self.largest_acked = largest;
        while let Some(sent) = self.flight.pop_front_if(|sent| sent.number <= largest) {
            self.overtaken.push_back(sent);
        }
        let (instant, mut latest) = (self.instant(now), None);
        self.overtaken.retain(|sent| {
            let is_missing = missing.binary_search(&sent.number).is_ok();
            if !is_missing {
                self.in_flight -= sent.bytes;
                self.control.delivery.on_acked(sent.at, sent.bytes as u64, sent.number);
                latest = (sent.number == largest).then(|| (instant - sent.at).as_secs_f64());
            }
            is_missing
        });
        if let Some(latest) = latest {
            self.round_trip += if largest == 0 { 1.0 } else { 0.125 } * (latest - self.round_trip);
            self.latest_round_trip = latest;
        }
        self.control.on_end_acks(instant, self.in_flight as u64, self.is_app_limited, None);
        self.detect_losses(now);
    }

    /// RFC 9002 section 6.1.
    fn detect_losses(&mut self, now: f64) {
        while let Some(sent) = self.overtaken.front() {
            let (now, limit) = (self.instant(now), 1.125 * self.round_trip.max(self.latest_round_trip));
            if sent.number + u64::from(REORDERING_PACKETS) > self.largest_acked && (now - sent.at).as_secs_f64() < limit
            {
                return;
            }
            self.in_flight -= sent.bytes;
            self.control.on_packet_lost(sent.bytes as u16, sent.number, now);
            self.ready.extend(&sent.datagrams);
            self.overtaken.pop_front();
        }
    }
}
