//! A limit on the window, from those losses that our own sending causes.
//!
//! Loss that goes on after we have slowed down, with no queue on the path, belongs to the link. Its rate is learned, and
//! from then on only a round that loses clearly more counts as congestion. That finds full buffers and policers alike.
//!
//! Sizes are in full packets, so a lost acknowledgement counts for little.

use super::cubic::Epoch;
use super::fade::Fade;
use super::link_loss::{LinkLoss, LossRate};
use super::neighbours::Standing;
use super::round::Round;

/// With no queue, a round may lose one packet and this share more; but over many rounds, which may be of a few packets
/// each, no more than the second share.
const TOLERATED_LOSS: f64 = 0.015;
const LASTING_LOSS: f64 = 0.025;
/// Reno's pace overruns a policer on a short path. With lasting loss and no queue, the limit therefore grows by one of
/// its steps a round at most, and by a part of one if fewer packets than this are in flight.
const FULL_STEP_PACKETS: f64 = 12.0;
/// With more loss than this we do not fight neighbours for our share.
const MAX_CONTESTED_LOSS: f64 = 0.02;
/// With more than our share, a loss takes off this as well, which comes to about what Cubic gives up.
const AHEAD_CUT: f64 = 0.8;
/// Traffic that has fewer packets than this in flight, of its own accord, says nothing of how many fit, unless it
/// loses more than this share.
const LIGHT_PACKETS: f64 = 32.0;
const LIGHT_LOSS: f64 = 0.1;
/// The rounds before a limit is probed. A probe stops at a queue, so in a buffer of our own it costs little. A policer
/// gives no such warning, so each probe that ends in loss makes the next wait `PATIENCE_GAIN` times as long.
const BUFFER_PATIENCE: usize = 6;
const POLICER_PATIENCE: usize = 48;
const PATIENCE_GAIN: usize = 8;
const MAX_PATIENCE: usize = 256;
/// A flow that waits for a repair looks light too, so a limit is kept for at least this many seconds.
const LEAST_MEMORY: f64 = 1.0;

/// What a round showed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Circumstances {
    pub has_queue: bool,
    /// The mean packet was queued, even if some were not.
    pub had_burst: bool,
    /// The round's packets were sent during a dip of the window.
    pub has_dipped: bool,
    pub standing: Standing,
    /// See `Neighbours::lag`.
    pub lag: f64,
}

/// What is on its way when a loss is noticed.
#[derive(Clone, Copy)]
pub struct Flight {
    pub packets: f64,
    pub next_packet: u64,
}

#[derive(Clone, Debug, Default)]
pub struct LossLimit {
    pub link: LinkLoss,
    all: LossRate,
    fade: Fade,
    epoch: Option<Epoch>,
    /// The first packet that was sent in the epoch. Recovery lasts until it is acknowledged.
    epoch_begins: u64,
    is_recovering: bool,
    /// What this round has lost since then, and whether any of it was spent in recovery.
    lost: f64,
    has_recovered: bool,
    /// The last packet lost, and how many were lost right before it.
    last_lost: u64,
    run: f64,
    patience: usize,
    is_probing: bool,
    /// Of the last round.
    circumstances: Circumstances,
    was_busy: bool,
    flight: f64,
    /// A loss stalls the flow that waits for its repair, so less may be in flight at the next than fits.
    recent_flight: f64,
}

impl LossLimit {
    pub fn packets(&self) -> f64 {
        self.epoch.map_or(f64::INFINITY, |epoch| epoch.limit())
    }

    /// The seconds since it was last lowered.
    pub fn age(&self) -> f64 {
        self.epoch.map_or(f64::INFINITY, |epoch| epoch.seconds)
    }

    /// Whether the packet was sent since the limit was last lowered.
    pub fn is_fresh(&self, packet: u64) -> bool {
        packet >= self.epoch_begins
    }

    pub fn on_acked(&mut self, packet: u64, size: f64) {
        self.epoch.iter_mut().for_each(|epoch| epoch.acked += size);
        self.link.on_gap(packet.saturating_sub(self.last_lost));
        self.is_recovering &= !self.is_fresh(packet);
        self.has_recovered |= self.is_recovering;
    }

    /// It acts at once: when a policer's bucket runs out, most of each further round would be lost.
    pub fn on_lost(&mut self, packet: u64, size: f64, round: &Round, mtu: f64, flight: Flight) {
        self.run = if packet == self.last_lost + 1 { self.run + size } else { 0.0 };
        self.last_lost = packet;
        if !self.is_fresh(packet) {
            return self.epoch.iter_mut().for_each(|epoch| epoch.on_lost(size, self.run));
        }
        self.lost += size;
        let sent = ((round.acked + round.lost) / mtu).max(self.flight);
        let is_strict = self.circumstances.has_queue || self.all.share() - self.link.share() > LASTING_LOSS;
        let tolerated = if is_strict { 0.0 } else { 1.0 + TOLERATED_LOSS * sent };
        let is_light = !self.was_busy && self.flight < LIGHT_PACKETS && self.all.share() < LIGHT_LOSS;
        if self.lost > self.link.usual(sent) + tolerated && !is_light {
            self.lower(flight);
        }
    }

    pub fn on_marked(&mut self, flight: Flight) {
        if !self.is_recovering {
            self.lower(flight);
        }
    }

    fn lower(&mut self, Flight { packets, next_packet }: Flight) {
        let Circumstances { has_queue, standing, .. } = self.circumstances;
        if has_queue && standing == Standing::Alone {
            self.patience = BUFFER_PATIENCE;
        } else if self.is_probing {
            self.patience = (PATIENCE_GAIN * self.patience.max(1)).min(MAX_PATIENCE);
        }
        let limit = self.packets();
        let flight = packets.max(self.recent_flight.min(limit)).max(1.0);
        self.fade.on_cut(flight);
        let used = match standing {
            // It keeps the room to grow that it had not used yet.
            Standing::Behind => 2.0 * flight,
            Standing::Ahead => AHEAD_CUT * flight,
            Standing::Alone | Standing::Even => flight,
        };
        self.epoch = Some(Epoch::new(if self.was_busy { used } else { used.max(LIGHT_PACKETS) }, limit, flight));
        (self.epoch_begins, self.lost) = (next_packet, 0.0);
        (self.is_recovering, self.has_recovered) = (true, true);
    }

    /// True if the round ended a recovery from congestion.
    pub fn on_round(&mut self, seconds: f64, round: &Round, mtu: f64, circumstances: Circumstances) -> bool {
        let sent = (round.lost + round.acked) / mtu;
        // What a startup overshoots by says nothing of how lossy the path is.
        if !(self.has_recovered && self.epoch.is_some_and(|epoch| epoch.is_first())) {
            self.all.add(round.lost / mtu, sent);
        }
        self.circumstances = circumstances;
        if circumstances.standing == Standing::Behind && self.all.share() > MAX_CONTESTED_LOSS {
            self.circumstances.standing = Standing::Even;
        }
        (self.flight, self.was_busy) = (round.flight() / mtu, round.was_busy);
        let largest = if round.was_busy { self.flight } else { round.largest_flight / mtu };
        self.recent_flight = largest.max(0.9 * self.recent_flight);
        (self.lost, self.is_probing) = (0.0, false);

        let unqueued = (round.lost_unqueued + round.acked_unqueued) / mtu;
        let is_slow = circumstances.has_dipped
            || !round.was_busy && !self.has_recovered && self.flight < 0.6 * self.recent_flight
            || self.epoch.is_some_and(|epoch| epoch.is_below_delivered());
        if unqueued > 0.0 && is_slow {
            self.link.learn(round.lost_unqueued / mtu, unqueued);
        }
        if std::mem::take(&mut self.has_recovered) {
            // The limit is then the measured rate, and can wait for its probe.
            if !circumstances.had_burst && self.epoch.is_some_and(|epoch| epoch.was_policed()) {
                self.patience = self.patience.max(POLICER_PATIENCE);
            }
            return !self.is_recovering;
        }
        if let Some(epoch) = &mut self.epoch {
            let is_idle = round.was_busy && !circumstances.has_queue && self.flight > 0.5 * epoch.limit();
            let former_limit = self.fade.on_round();
            if is_idle && epoch.limit() < former_limit {
                epoch.double();
                self.patience = 0;
            }
            self.is_probing = is_idle && epoch.on_idle_round(self.patience.max(1));
            let may_be_policed = !circumstances.has_queue && self.all.share() > LASTING_LOSS;
            let most = if may_be_policed { (self.flight / FULL_STEP_PACKETS).min(1.0) } else { f64::INFINITY };
            epoch.grow(
                seconds,
                (sent / self.flight.max(1.0)).min(most),
                (self.circumstances.standing == Standing::Behind).then_some(circumstances.lag),
            );
        }
        false
    }

    /// The traffic that met the limit has ended.
    pub fn forget(&mut self) {
        if self.epoch.take_if(|epoch| epoch.seconds > LEAST_MEMORY).is_some() {
            self.patience = 0;
        }
    }
}
