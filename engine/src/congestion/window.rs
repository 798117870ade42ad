//! How much may be in flight, and how fast it may leave: what steering wants, unless losses allow less. All else waits in
//! the tunnel's fair queue, where a call can overtake a download.
//!
//! Sizes are in bytes, and times in seconds.

use std::time::Instant;

use super::delivery::{Delivery, Sample};
use super::loss::{Circumstances, Flight, LossLimit};
use super::path::{PathModel, SCHEDULING_DELAY};
use super::round::Round;
use super::steering::{Limits, MIN_PACKETS, Steering};

const MAX_BURST: u64 = 64 << 10;
/// Where bursts have been lost.
const TIGHT_PACING_GAIN: f64 = 1.25;
/// Elsewhere, a thread that runs only part of the time must still be able to send its window.
const PACING_GAIN: f64 = 2.0;
/// For startup, since TCP leaves slow start if its bursts are spread over half a round (HyStart); and for a path shorter
/// than `SCHEDULING_DELAY`, where pacing would only cut batches into small sends.
const LOOSE_PACING_GAIN: f64 = 4.0;
/// A round lasts this long and two usual pauses at least. A shorter one would take a pause for a queue.
const MIN_ROUND: f64 = 0.02;
/// A queue on the way back is known only a round trip late, and may have grown since.
const RETURNING_GAIN: f64 = 1.15;

#[derive(Clone, Debug)]
pub struct Window {
    pub path: PathModel,
    steering: Steering,
    loss: LossLimit,
    loss_limit: f64,
    round: Round,
    round_began: Instant,
    /// The last round's shortest round trip.
    standing_round_trip: f64,
    /// A shorter delay counts as no queue. The last so many samples had none.
    least_queue: f64,
    unqueued_samples: u8,

    pub bytes: u64,
    pub pacing_rate: Option<u64>,
}

impl Window {
    pub fn new(now: Instant, mtu: u64) -> Self {
        let path = PathModel::new(now, mtu);
        let steering = Steering::new(&path);
        Self {
            bytes: steering.wanted as u64,
            path,
            steering,
            loss: LossLimit::default(),
            loss_limit: f64::INFINITY,
            round: Round::default(),
            round_began: now,
            standing_round_trip: 0.0,
            least_queue: 0.0,
            unqueued_samples: 0,
            pacing_rate: None,
        }
    }

    /// A millisecond's worth, sent in one go.
    pub fn burst(&self) -> u64 {
        self.pacing_rate.map_or(MAX_BURST, |rate| rate / 1000).min(MAX_BURST).max(2 * self.path.mtu)
    }

    /// Whether the packet's fate can tell of the link's own loss. The packets next to it show whether it met a queue.
    fn is_unqueued(&self, packet: u64) -> bool {
        self.unqueued_samples >= 2 && self.loss.is_fresh(packet)
    }

    /// What is in flight only because its acknowledgements wait on the way back. It comes on top of the window.
    fn returning(&self) -> f64 {
        RETURNING_GAIN * self.path.load().returning
    }

    fn outward(&self, delivery: &Delivery) -> Flight {
        let packets = (delivery.in_flight as f64 - self.returning()) / self.path.packets(1.0);
        Flight { packets, next_packet: delivery.next_packet }
    }

    pub fn on_lost(&mut self, packet: u64, bytes: u64, delivery: &Delivery) {
        self.round.lost += bytes as f64;
        if self.is_unqueued(packet) {
            self.round.lost_unqueued += bytes as f64;
        }
        let mtu = self.path.packets(1.0);
        self.loss.on_lost(packet, bytes as f64 / mtu, &self.round, mtu, self.outward(delivery));
        self.loss_limit = self.path.packets(self.loss.packets());
    }

    pub fn on_marked(&mut self, delivery: &Delivery) {
        self.loss.on_marked(self.outward(delivery));
        self.loss_limit = self.path.packets(self.loss.packets());
    }

    pub fn on_sample(&mut self, now: Instant, sample: &Sample, in_flight: u64) {
        self.loss.on_acked(sample.packet, sample.newly_acked as f64 / self.path.packets(1.0));
        if sample.ends_round && self.round.acked > 0.0 {
            let seconds = (now - self.round_began).as_secs_f64();
            if self.steering.is_dipping() || seconds >= MIN_ROUND.max(2.0 * self.path.pause()) {
                self.end_round(now, seconds);
            }
        }
        let load = self.path.on_sample(now, sample);
        let latest = load.round_trip;
        let has_no_queue = latest - self.path.floor() <= self.least_queue;
        self.unqueued_samples = if has_no_queue { self.unqueued_samples.saturating_add(1) } else { 0 };
        self.round.add(sample, load, self.is_unqueued(sample.packet));
        self.steering.on_sample(&self.path, &self.round, self.standing_round_trip);

        let window = self.steering.wanted.min(self.loss_limit).max(self.path.packets(MIN_PACKETS));
        let round_trip = self.standing_round_trip.min(latest).max(self.path.min_round_trip()).max(SCHEDULING_DELAY);
        // Those are the quickest packets. The mean one waits through half a pause, and a bunch must fit the buffer.
        let round_trip =
            round_trip + if self.has_lost_bursts() { self.path.pause().min(round_trip) / 2.0 } else { 0.0 };
        // On a short path even the least window may be too much for a policer, and then only pacing can keep the limit.
        self.pacing_rate = Some((self.pacing_gain() * window.min(self.loss_limit) / round_trip) as u64);
        // On the way down, half of what is acknowledged is replaced (RFC 6937): a pause would hold up calls as well.
        let gradual = self.bytes.min(in_flight + sample.newly_acked).saturating_sub(sample.newly_acked / 2);
        self.bytes = gradual.max((window + self.returning()) as u64);
    }

    fn has_lost_bursts(&self) -> bool {
        self.loss_limit < 2.0 * self.steering.wanted && self.path.min_round_trip() >= SCHEDULING_DELAY
    }

    fn pacing_gain(&self) -> f64 {
        match () {
            () if self.has_lost_bursts() => TIGHT_PACING_GAIN,
            () if self.steering.is_starting() || self.path.min_round_trip() < SCHEDULING_DELAY => LOOSE_PACING_GAIN,
            () => PACING_GAIN,
        }
    }

    fn end_round(&mut self, now: Instant, seconds: f64) {
        let round = std::mem::take(&mut self.round);
        (self.round_began, self.standing_round_trip) = (now, round.shortest());
        self.path.on_round(now, &round);
        self.least_queue = self.path.least_queue(round.rate()) / round.rate().max(1.0);

        let circumstances = Circumstances {
            has_queue: self.path.has_queue(&round),
            had_burst: round.flight() > 1.25 * round.rate() * self.path.floor(),
            has_dipped: self.steering.has_dipped(),
            standing: self.steering.neighbours.standing(),
            lag: self.steering.neighbours.lag(),
        };
        let was_congested = self.loss.on_round(seconds, &round, self.path.packets(1.0), circumstances);
        let (window, link_loss) = (self.bytes as f64 - self.returning(), self.loss.link.share());
        let limits =
            Limits { window, loss_limit: self.loss_limit, link_loss, was_congested, since_loss: self.loss.age() };
        self.steering.on_round(&mut self.path, &round, limits);
        if self.steering.is_resting && round.lost == 0.0 {
            self.loss.forget();
        }
        self.loss_limit = self.path.packets(self.loss.packets());
    }
}
