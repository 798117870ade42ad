//! What the acknowledgements of one round trip showed. They tell of the packets sent in the round before.

use super::delivery::Sample;

/// A packet's round trip and the bytes that were ahead of it, both as if no queue stood on the way back.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub round_trip: f64,
    pub flight: f64,
    /// The bytes that had arrived, and whose acknowledgements waited in that queue.
    pub returning: f64,
}

impl Load {
    pub fn of(sample: &Sample, share_back: f64) -> Self {
        let (round_trip, bytes) = (sample.round_trip.as_secs_f64(), sample.bytes as f64);
        Self {
            round_trip: round_trip * (1.0 - share_back),
            flight: bytes * (1.0 - share_back),
            returning: bytes * share_back,
        }
    }

    pub fn quicker(self, other: Self) -> Self {
        if self.round_trip < other.round_trip { self } else { other }
    }
}

/// Sums over the round, each sample weighted by the bytes that it acknowledged. Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Round {
    pub acked: f64,
    pub lost: f64,
    /// The parts of those two that met no queue.
    pub acked_unqueued: f64,
    pub lost_unqueued: f64,
    /// How many were acknowledged.
    pub packets: f64,
    /// The sender had more to send than it was allowed to.
    pub was_busy: bool,
    /// The most that was delivered in any one round trip.
    pub largest_flight: f64,
    shortest: Option<f64>,
    flights: f64,
    intervals: f64,
}

impl Round {
    pub fn add(&mut self, sample: &Sample, load: Load, is_unqueued: bool) {
        let (weight, round_trip) = (sample.newly_acked as f64, load.round_trip);
        self.acked += weight;
        self.packets += sample.newly_acked_packets as f64;
        self.acked_unqueued += if is_unqueued { weight } else { 0.0 };
        self.largest_flight = self.largest_flight.max(load.flight);
        self.flights += weight * load.flight;
        self.intervals += weight * sample.interval.as_secs_f64() * load.flight / (sample.bytes as f64).max(1.0);
        self.shortest = Some(self.shortest.map_or(round_trip, |shortest| shortest.min(round_trip)));
        self.was_busy |= !sample.is_app_limited;
    }

    /// The shortest round trip. Jitter and bunching only add to some, so what is left in this one is a standing queue.
    pub fn shortest(&self) -> f64 {
        self.shortest.unwrap_or(0.0)
    }

    /// The mean of the bytes in flight, without those that were lost.
    pub fn flight(&self) -> f64 {
        self.flights / self.acked.max(1.0)
    }

    /// Bytes delivered each second.
    pub fn rate(&self) -> f64 {
        self.flights / self.intervals.max(1e-6)
    }
}
