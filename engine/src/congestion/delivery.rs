//! Measures how fast the path delivers (draft-ietf-ccwg-bbr section 4.1), with one record for each burst.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// With more bursts than this in flight, later packets count as part of the last.
const MAX_BURSTS: usize = 1 << 14;

#[derive(Clone, Copy, Debug)]
struct Progress {
    bytes: u64,
    at: Instant,
    /// When the newest packet delivered had been sent.
    sent_at: Instant,
}

#[derive(Clone, Copy, Debug)]
struct Burst {
    first_packet: u64,
    sent_at: Instant,
    before: Progress,
    is_app_limited: bool,
}

pub struct Sample {
    /// The newest that was acknowledged.
    pub packet: u64,
    pub round_trip: Duration,
    /// How much longer the wait for this acknowledgement was than the sending explains.
    pub pause: Duration,
    /// Delivered over `interval`.
    pub bytes: u64,
    pub interval: Duration,
    /// What this acknowledgement alone covered.
    pub newly_acked: u64,
    pub newly_acked_packets: u64,
    /// The sender had too little to send (application-limited), so the rate says little of the path.
    pub is_app_limited: bool,
    /// The first sample for a packet that was sent after the last such sample.
    pub ends_round: bool,
}

#[derive(Clone, Debug)]
pub struct Delivery {
    bursts: VecDeque<Burst>,
    progress: Progress,
    newest_acked: Option<(u64, Instant)>,
    /// When the second packet of this acknowledgement was sent. The first may rightly have waited for it.
    second_sent_at: Option<Instant>,
    /// As `progress`, but a rest does not move it. The first round trip after one would pass for a pause.
    last_heard: Option<Progress>,
    pub next_packet: u64,
    /// Bytes and packets.
    newly_acked: (u64, u64),
    pub in_flight: u64,
    /// Until this much is delivered, what is in flight has gaps that the sender left.
    limited_until: u64,
    round_ends_at: u64,
}

impl Delivery {
    pub fn new(now: Instant) -> Self {
        let progress = Progress { bytes: 0, at: now, sent_at: now };
        let bursts = VecDeque::new();
        Self {
            bursts,
            progress,
            newest_acked: None,
            second_sent_at: None,
            last_heard: None,
            next_packet: 0,
            newly_acked: (0, 0),
            in_flight: 0,
            limited_until: 1,
            round_ends_at: 0,
        }
    }

    pub fn on_sent(&mut self, now: Instant, bytes: u64, packet: u64) {
        if self.in_flight == 0 {
            (self.progress.at, self.progress.sent_at) = (now, now);
        }
        (self.in_flight, self.next_packet) = (self.in_flight + bytes, packet + 1);
        if self.bursts.back().is_none_or(|last| last.sent_at != now) && self.bursts.len() < MAX_BURSTS {
            // Packet numbers start again when the handshake ends.
            if self.bursts.back().is_some_and(|last| last.first_packet >= packet) {
                self.bursts.clear();
            }
            let is_app_limited = self.progress.bytes <= self.limited_until;
            self.bursts.push_back(Burst { first_packet: packet, sent_at: now, before: self.progress, is_app_limited });
        }
    }

    pub fn on_acked(&mut self, sent_at: Instant, bytes: u64, packet: u64) {
        self.newly_acked = (self.newly_acked.0 + bytes, self.newly_acked.1 + 1);
        self.newest_acked = Some((packet, sent_at));
        if self.newly_acked.1 == 2 {
            self.second_sent_at = Some(sent_at);
        }
    }

    pub fn on_lost(&mut self, bytes: u64) {
        self.in_flight = self.in_flight.saturating_sub(bytes);
    }

    /// Ends one acknowledgement, whose packets came in ascending order.
    pub fn sample(&mut self, now: Instant, in_flight: u64, has_nothing_to_send: bool) -> Option<Sample> {
        self.in_flight = in_flight;
        let (packet, sent_at) = self.newest_acked.take()?;
        let (newly_acked, newly_acked_packets) = std::mem::take(&mut self.newly_acked);
        self.progress = Progress { bytes: self.progress.bytes + newly_acked, at: now, sent_at };
        let pause = (self.last_heard.replace(self.progress).zip(self.second_sent_at.take()))
            .map_or(Duration::ZERO, |(last, second)| (now - last.at).saturating_sub(second - last.sent_at));
        if has_nothing_to_send {
            self.limited_until = self.progress.bytes + in_flight;
        }
        while self.bursts.get(1).is_some_and(|next| next.first_packet <= packet) {
            self.bursts.pop_front();
        }
        let burst = self.bursts.front().filter(|burst| burst.first_packet <= packet)?;
        let ends_round = burst.before.bytes >= self.round_ends_at;
        if ends_round {
            self.round_ends_at = self.progress.bytes;
        }
        Some(Sample {
            packet,
            round_trip: now - sent_at,
            pause,
            bytes: self.progress.bytes - burst.before.bytes,
            // Acknowledgements can bunch up on their way, but nothing is delivered faster than it was sent.
            interval: (now - burst.before.at).max(sent_at - burst.before.sent_at),
            newly_acked,
            newly_acked_packets,
            is_app_limited: burst.is_app_limited,
            ends_round,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_acknowledgement_is_a_pause_and_the_first_after_a_rest_is_none() {
        let start = Instant::now();
        let mut delivery = Delivery::new(start);
        let mut pause_ms = |sent_ms, acked_ms| {
            let (sent_at, first) = (start + Duration::from_millis(sent_ms), delivery.next_packet);
            (first..first + 2).for_each(|packet| delivery.on_sent(sent_at, 1000, packet));
            (first..first + 2).for_each(|packet| delivery.on_acked(sent_at, 1000, packet));
            delivery.sample(start + Duration::from_millis(acked_ms), 0, true).unwrap().pause.as_millis()
        };
        assert_eq!([pause_ms(0, 40), pause_ms(1000, 1040), pause_ms(2000, 2055)], [0, 0, 15]);
    }
}
