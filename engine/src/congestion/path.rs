//! What is known of a path: its round trip with no queue, its best rate and its pauses. Times are in seconds.

use std::time::{Duration, Instant};

use super::delivery::Sample;
use super::recent::Recent;
use super::round::{Load, Round};
use super::way_back::WayBack;

/// Threads take turns at about this interval, so every path has this much jitter.
pub const SCHEDULING_DELAY: f64 = 0.0015;
/// The longest pause that a longer queue makes up for.
const MAX_PAUSE: f64 = 0.15;
/// The share of the time that the link may stand idle through longer pauses than are allowed for.
const IDLE_SHARE: f64 = 0.02;
/// Rare long pauses are forgotten over this time.
const PAUSE_MEMORY: f64 = 10.0;
/// How much of such an excess is added to the allowance.
const PAUSE_GAIN: f64 = 0.25;
/// The shortest round trip and the best rate are remembered for one to two periods of these lengths.
pub const ROUND_TRIP_PERIOD: Duration = Duration::from_secs(30);
const RATE_PERIOD: Duration = Duration::from_secs(4);

#[derive(Clone, Debug)]
pub struct PathModel {
    pub mtu: u64,
    pub way_back: WayBack,
    round_trips: Recent<f64>,
    /// The shortest round trip since a dip showed that the path has become longer.
    raised_floor: f64,
    rates: Recent<f64>,
    loads: Recent<Load>,
    pause: f64,
    sampled_at: Instant,
}

impl PathModel {
    pub fn new(now: Instant, mtu: u64) -> Self {
        Self {
            mtu,
            way_back: WayBack::new(now),
            round_trips: Recent::new(f64::INFINITY, f64::min, now),
            raised_floor: 0.0,
            rates: Recent::new(0.0, f64::max, now),
            loads: Recent::new(Load::default(), Load::quicker, now),
            pause: 0.0,
            sampled_at: now,
        }
    }

    /// Gives the sample's load.
    pub fn on_sample(&mut self, now: Instant, sample: &Sample) -> Load {
        self.round_trips.add(sample.round_trip.as_secs_f64(), ROUND_TRIP_PERIOD, now);
        let load = Load::of(sample, self.way_back.share(now, sample, self.round_trips.get()));
        self.raised_floor = self.raised_floor.min(load.round_trip);
        self.loads.add(load, sample.round_trip / 6, now);
        // This settles where the excesses add up to a small share of the time, however long or frequent the pauses are.
        let elapsed = (now - std::mem::replace(&mut self.sampled_at, now)).as_secs_f64();
        let excess = (sample.pause.as_secs_f64().min(MAX_PAUSE) - self.pause).max(0.0);
        self.pause =
            (self.pause * (1.0 - elapsed / PAUSE_MEMORY) + PAUSE_GAIN * (excess - IDLE_SHARE * elapsed)).max(0.0);
        load
    }

    pub fn on_round(&mut self, now: Instant, round: &Round) {
        // An idle tunnel learns nothing new of its path's rate, so it forgets nothing.
        self.rates.add(round.rate(), if round.was_busy { RATE_PERIOD } else { Duration::MAX }, now);
    }

    pub fn raise_floor(&mut self, round_trip: f64) {
        self.raised_floor = round_trip;
    }

    /// The round trip with nothing in the bottleneck's queue.
    pub fn floor(&self) -> f64 {
        self.min_round_trip().max(self.raised_floor)
    }

    /// The quickest packet of the last part of a round trip.
    pub fn load(&self) -> Load {
        self.loads.get()
    }

    /// For how long either end's process, or the link, usually stands still.
    pub fn pause(&self) -> f64 {
        self.pause
    }

    /// In bytes.
    pub fn packets(&self, count: f64) -> f64 {
        count * self.mtu as f64
    }

    /// Bytes a second.
    pub fn peak_rate(&self) -> f64 {
        self.rates.get()
    }

    pub fn min_round_trip(&self) -> f64 {
        self.round_trips.get()
    }

    /// How long the standing queue held every packet of the round.
    pub fn queue_delay(&self, round: &Round) -> f64 {
        (round.shortest() - self.floor()).max(0.0)
    }

    /// Our bytes in that queue.
    pub fn queued(&self, round: &Round) -> f64 {
        round.rate() * self.queue_delay(round)
    }

    /// The bytes that we queue when alone: about 6 ms at 50 Mbit/s. They grow more slowly than the rate, so that the
    /// slower of two tunnels gains on the other.
    pub fn own_queue(&self, rate: f64) -> f64 {
        (7.5 * rate.sqrt() + rate * (SCHEDULING_DELAY + self.floor() / 32.0)).max(self.packets(3.0))
    }

    /// Fewer bytes than this are no queue.
    pub fn least_queue(&self, rate: f64) -> f64 {
        self.own_queue(rate) / 4.0
    }

    pub fn has_queue(&self, round: &Round) -> bool {
        self.queued(round) > self.least_queue(round.rate())
    }

    /// Our own queue, with what keeps the link busy through a pause.
    pub fn wanted_queue(&self, rate: f64) -> f64 {
        self.own_queue(rate).max(self.own_queue(rate) / 2.0 + rate * self.pause)
    }
}
