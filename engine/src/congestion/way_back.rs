//! The queue that acknowledgements meet on their way back, as when someone uploads during our download.
//!
//! It lengthens the round trip just as a queue of our own does, and to send less would not shorten it. Only the peer's
//! timestamps tell the two apart. Times are in seconds.

use std::time::{Duration, Instant};

use super::delivery::Sample;
use super::path::ROUND_TRIP_PERIOD;
use super::recent::Recent;

#[derive(Clone, Debug)]
pub struct WayBack {
    epoch: Instant,
    /// When the last timestamp arrived, and what it said.
    pub timestamp: Option<(Instant, Duration)>,
    /// From our sending to the peer's acknowledging, with the unknown offset between the clocks.
    outward_delays: Recent<f64>,
}

impl WayBack {
    pub fn new(now: Instant) -> Self {
        Self { epoch: now, timestamp: None, outward_delays: Recent::new(f64::INFINITY, f64::min, now) }
    }

    pub fn on_timestamp(&mut self, now: Instant, sent: Duration) {
        self.timestamp = Some((now, sent));
    }

    /// The share of the sample's round trip that it waited on the way back. Whatever the peer's clock says, that is no
    /// more than the whole trip has grown by.
    pub fn share(&mut self, now: Instant, sample: &Sample, min_round_trip: f64) -> f64 {
        let Some((_, acked_at)) = self.timestamp.filter(|(arrived, _)| *arrived == now) else { return 0.0 };
        let round_trip = sample.round_trip.as_secs_f64();
        let outward = acked_at.as_secs_f64() - ((now - self.epoch).as_secs_f64() - round_trip);
        self.outward_delays.add(outward, ROUND_TRIP_PERIOD, now);
        (1.0 - (min_round_trip + outward - self.outward_delays.get()) / round_trip).max(0.0)
    }
}
