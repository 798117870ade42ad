//! Who else is in the bottleneck's queue, and how fast the bottleneck is.
//!
//! A bottleneck is shared in proportion to what each sender queues there, so a small queue would starve beside a flow
//! that fills the buffer. Now and then the window therefore dips for one round. The round trip falls by the time that
//! the bottleneck would have taken for the missing bytes, which gives its rate. If that is well above ours, others have
//! the rest, and we keep enough in flight for half.

use super::capacity::{Capacity, Measure};
use super::path::PathModel;
use super::round::{Load, Round};

/// The share that we aim for, and the most that we keep when the others have backed off.
const FAIR_SHARE: f64 = 0.49;
const MAX_SHARE: f64 = 0.57;
const BEHIND: f64 = 0.44;
const AHEAD: f64 = 0.54;
/// A dip that gives us more than this share has found nobody.
const ALONE: f64 = 0.78;
/// A dip cannot tell a smaller share from none.
const LEAST_SHARE: f64 = 0.1;
/// Neighbours count as present until this many dips in a row have found none. To yield wrongly costs throughput, and
/// to stay only delay, of which a shallow buffer has little.
const MISSES: u32 = 2;
const SHALLOW_MISSES: u32 = 6;
/// A buffer is shallow if it overflows, and the queue is under this many times the one that we want.
const SHALLOW_QUEUES: f64 = 3.0;

/// How our share compares with a fair one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Standing {
    #[default]
    Alone,
    Behind,
    Even,
    Ahead,
}

#[derive(Clone, Debug, Default)]
pub struct Neighbours {
    /// A bit for each of the last dips, the newest lowest: whether it found any.
    were_found: u8,
    is_shallow: bool,
    pub capacity: Capacity,
    /// Ours, over the last rounds.
    mean_rate: f64,
}

/// What the ends of the rounds before, in and after a dip showed, and our rate before it.
pub struct Dip {
    pub rate: f64,
    /// The buffer has lately overflowed.
    pub is_tight: bool,
    pub before: Load,
    pub during: Load,
    pub after: Load,
}

impl Neighbours {
    fn note(&mut self, were_found: bool) {
        self.were_found = self.were_found << 1 | u8::from(were_found);
    }

    fn are_present(&self) -> bool {
        self.were_found.trailing_zeros() < if self.is_shallow { SHALLOW_MISSES } else { MISSES }
    }

    /// The last two dips disagree, and another should follow soon.
    pub fn is_in_doubt(&self) -> bool {
        (self.were_found & 0b11).count_ones() == 1
    }

    /// Nothing at this rate calls what the dips have shown into question.
    pub fn is_settled(&self, rate: f64) -> bool {
        let least_share = if self.are_present() { BEHIND * 0.8 } else { 0.85 };
        self.capacity.is_known() && !self.is_in_doubt() && rate > least_share * self.capacity.median
    }

    fn shared_capacity(&self) -> f64 {
        if self.are_present() { self.capacity.median } else { 0.0 }
    }

    pub fn standing(&self) -> Standing {
        match self.mean_rate / self.shared_capacity() {
            ..BEHIND if self.lag() > 1.0 => Standing::Behind,
            ..AHEAD => Standing::Even,
            AHEAD..0.85 => Standing::Ahead,
            _ => Standing::Alone,
        }
    }

    /// How many times our rate would have to grow, if there are neighbours, not to be behind them.
    pub fn lag(&self) -> f64 {
        BEHIND * self.capacity.least / self.mean_rate
    }

    /// `window`, brought to what our share needs. That follows the round trip, and so grows and shrinks with the others.
    pub fn fair_window(&self, round: &Round, window: f64) -> f64 {
        let capacity = self.shared_capacity();
        // Dips, repairs and keeping up with the others' growth all cost us, and are made up for.
        let rate = (2.0 * FAIR_SHARE * capacity - self.mean_rate).clamp(FAIR_SHARE * capacity, MAX_SHARE * capacity);
        let round_trip = round.flight() / round.rate();
        window.max((rate * round_trip).min(1.5 * round.flight())).min(MAX_SHARE * capacity * round_trip)
    }

    pub fn on_round(&mut self, round: &Round) {
        self.mean_rate += (round.rate() - self.mean_rate) / 12.0;
    }

    /// False if the dip showed nothing.
    pub fn on_dip(&mut self, path: &mut PathModel, Dip { rate, is_tight, before, during, after }: Dip) -> bool {
        // The mean of both sides leaves out what the others have added meanwhile.
        let round_trip = (before.round_trip + after.round_trip) / 2.0;
        let mut removed = (before.flight + after.flight) / 2.0 - during.flight;
        let queued = rate * (round_trip - path.floor());
        // So short a queue starves nobody, and is mostly noise.
        if queued < path.own_queue(rate) / 2.0 {
            self.note(false);
            return true;
        }
        // The round trip stops falling once the queue is empty.
        if rate * (during.round_trip - path.floor()) < 0.15 * queued {
            removed = removed.min(queued);
        }
        if removed < path.packets(1.0) {
            return false;
        }
        let share = (round_trip - during.round_trip) * rate / removed;
        // A back-off or a change of rate spoils that. On a fading radio it spoils most dips, so they may still clear
        // an earlier finding.
        let drift = (after.round_trip - before.round_trip) * rate;
        if drift.abs() > 0.6 * removed + (after.flight - before.flight).abs() {
            let has_cleared = share > ALONE && self.are_present();
            if has_cleared {
                self.note(false);
            }
            return has_cleared;
        }
        // No bottleneck that we have seen is that fast, so the delay is not in its queue.
        if share < 0.25 * rate / path.peak_rate() {
            path.raise_floor(during.round_trip);
        }
        // Where there is room for the queue that we want, no longer a one starves us, and pauses swamp the measure.
        let share = if !is_tight && queued < 1.25 * path.wanted_queue(rate) { 1.0 } else { share };
        self.is_shallow = is_tight && queued < SHALLOW_QUEUES * path.wanted_queue(rate);
        // It has lately carried our own best rate, give or take the error in that.
        let capacity = (rate / share.clamp(LEAST_SHARE, 1.0)).max(0.95 * path.peak_rate());
        self.capacity.add(Measure { capacity, our_rate: rate }, self.is_shallow);
        self.note(share < ALONE);
        true
    }
}
