//! Our congestion controller, as QUIC sees it. It does next to nothing for each packet.

mod capacity;
mod cubic;
mod delivery;
mod fade;
pub mod handle;
#[cfg(test)]
mod history_tests;
mod link_loss;
mod loss;
mod neighbours;
mod path;
mod qlog;
mod recent;
mod round;
mod steering;
mod way_back;
mod window;

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use noq_proto::RttEstimator;
use noq_proto::congestion::{Controller, ControllerFactory, ControllerMetrics};

use delivery::Delivery;
use handle::{ControllerHandle, PacketOutcome};
use qlog::Trace;
use window::Window;

/// A packet is lost once this many have overtaken it, or after an eighth of a round trip more (RFC 9002 section 6.1).
/// With the usual 3, a link that reorders would have us resend, and slow down for, packets that are still on their way.
pub const REORDERING_PACKETS: u32 = 64;

pub struct Factory;

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        Box::new(Control::new(now, mtu))
    }
}

#[derive(Clone, Debug)]
pub struct Control {
    pub delivery: Delivery,
    window: Window,
    trace: Option<Trace>,
    handle: Arc<ControllerHandle>,
    /// Outcomes that have not been published to `handle` yet.
    outcomes: Vec<PacketOutcome>,
}

impl Control {
    pub fn new(now: Instant, mtu: u16) -> Self {
        let (delivery, window) = (Delivery::new(now), Window::new(now, mtu.into()));
        Self { delivery, window, trace: Trace::start(now), handle: Arc::default(), outcomes: Vec::new() }
    }

    #[cfg(test)]
    pub fn has_had_timestamp(&self) -> bool {
        self.window.path.way_back.timestamp.is_some()
    }
}

impl Controller for Control {
    fn on_packet_sent(&mut self, now: Instant, bytes: u16, packet: u64) {
        self.delivery.on_sent(now, bytes.into(), packet);
        self.handle.on_sent(packet, self.delivery.in_flight);
        if let Some(trace) = &self.trace {
            trace.packet(now, "transport:packet_sent", packet, bytes);
        }
    }

    fn on_ack(&mut self, _: Instant, sent: Instant, bytes: u64, packet: u64, _: bool, _: &RttEstimator) {
        self.delivery.on_acked(sent, bytes, packet);
        match self.outcomes.last_mut() {
            Some(PacketOutcome::Acked(packets)) if packets.end == packet => packets.end += 1,
            _ if self.handle.is_on() => self.outcomes.push(PacketOutcome::Acked(packet..packet + 1)),
            _ => {}
        }
    }

    fn on_timestamp(&mut self, now: Instant, sent: Duration) {
        self.window.path.way_back.on_timestamp(now, sent);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, app_limited: bool, _: Option<u64>) {
        self.handle.publish(&mut self.outcomes, in_flight);
        let Some(sample) = self.delivery.sample(now, in_flight, app_limited && !self.handle.has_backlog()) else {
            return;
        };
        self.window.on_sample(now, &sample, in_flight);
        self.handle.set_min_rtt(Duration::from_secs_f64(self.window.path.min_round_trip()));
        if let Some(trace) = &self.trace {
            let (window, bits) = (self.window.bytes, self.window.pacing_rate.unwrap_or(0) * 8);
            let round_trip = sample.round_trip.as_secs_f64() * 1000.0;
            let load = format_args!(r#""congestion_window":{window},"bytes_in_flight":{in_flight}"#);
            let fields = format_args!(r#"{load},"pacing_rate":{bits},"latest_rtt":{round_trip:.3}"#);
            trace.event(now, "recovery:metrics_updated", fields);
        }
    }

    fn on_packet_lost(&mut self, bytes: u16, packet: u64, now: Instant) {
        self.delivery.on_lost(bytes.into());
        self.window.on_lost(packet, bytes.into(), &self.delivery);
        self.outcomes.extend(self.handle.is_on().then_some(PacketOutcome::Lost(packet)));
        if let Some(trace) = &self.trace {
            trace.packet(now, "recovery:packet_lost", packet, bytes);
        }
    }

    fn on_congestion_event(&mut self, now: Instant, _: Instant, is_outage: bool, is_ecn: bool, _: u64, _: u64) {
        self.handle.publish(&mut self.outcomes, self.delivery.in_flight);
        if is_outage {
            self.window = Window::new(now, self.window.path.mtu);
        } else if is_ecn {
            self.window.on_marked(&self.delivery);
        }
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.window.path.mtu = mtu.into();
    }

    fn window(&self) -> u64 {
        self.handle.window(self.window.bytes)
    }

    fn metrics(&self) -> ControllerMetrics {
        let mut metrics = ControllerMetrics::default();
        metrics.congestion_window = self.window.bytes;
        metrics.pacing_rate = self.window.pacing_rate.map(|rate| rate.saturating_mul(self.handle.pacer_gain()));
        metrics.send_quantum = Some(self.window.burst());
        metrics.bandwidth_estimate = Some(8 * self.window.path.peak_rate() as u64);
        metrics
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        self.window.bytes
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
