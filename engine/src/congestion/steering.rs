//! The window that we want, round by round: what fills the path and keeps a small queue at its bottleneck, or our share
//! beside neighbours.
//!
//! Sizes are in bytes, and times in seconds.

use super::neighbours::{Dip, Neighbours, Standing};
use super::path::PathModel;
use super::round::{Load, Round};

const INITIAL_PACKETS: f64 = 32.0;
pub const MIN_PACKETS: f64 = 4.0;
const FEW_PACKETS: f64 = 16.0;
/// In startup the window is this many times what is in flight, so that a flow in slow start never meets it.
const STARTUP_GAIN: f64 = 3.0;
/// The longest delay that Linux's slow start puts up with (HyStart).
const SLOW_START_DELAY: f64 = 0.016;
/// After this many rounds that use neither the window nor the path, the next flow gets a startup of its own.
const LIGHT_ROUNDS: u32 = 2;
/// The rounds between dips. They vary, or the dips of a tunnel's two ends would fall into step and hide each other.
const CRUISE_ROUNDS: [u32; 7] = [3, 7, 4, 5, 8, 3, 6];
/// Dips are this much rarer while there is little to learn.
const SETTLED_GAIN: u32 = 4;
/// The most that a dip takes off what is in flight.
const MAX_DIP: f64 = 0.3;
/// A buffer in which neighbours have no room overflows at least this often.
const CROWDING_SECONDS: f64 = 1.5;

#[derive(Clone, Copy, Debug)]
enum Phase {
    /// Stays out of the way until a queue stands or packets are lost.
    Startup { best_rate: f64, was_full: bool },
    /// `rounds` have passed since the last dip, and the latest `empty_rounds` of them had no queue.
    Cruise { rounds: u32, empty_rounds: u32 },
    /// The window has been cut deeply. Until it has come down and a round has passed, rounds show nothing but that.
    Drain { is_down: bool },
    /// The window is low for this round.
    Dip { window_before: f64 },
    /// The packets that were sent during the dip are being acknowledged.
    AfterDip { full: Round, before: Load },
    /// And now those that were sent after it.
    Restored { full: Round, before: Load, during: Load },
}

const CRUISE: Phase = Phase::Cruise { rounds: 0, empty_rounds: 0 };

/// What held during a round, apart from the wanted window.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub window: f64,
    pub loss_limit: f64,
    pub link_loss: f64,
    pub since_loss: f64,
    pub was_congested: bool,
}

#[derive(Clone, Debug)]
pub struct Steering {
    pub wanted: f64,
    pub neighbours: Neighbours,
    /// For some rounds, hardly any of the window has been used.
    pub is_resting: bool,
    phase: Phase,
    limits: Limits,
    light_rounds: u32,
    cruise_rounds: u32,
    /// The rate before the last dip, when the path was full.
    full_rate: f64,
    /// The path's floor after the last dip, and whether that dip had lowered it.
    last_floor: f64,
    is_floor_falling: bool,
}

impl Steering {
    pub fn new(path: &PathModel) -> Self {
        Self {
            wanted: path.packets(INITIAL_PACKETS),
            neighbours: Neighbours::default(),
            is_resting: false,
            phase: Phase::Startup { best_rate: 0.0, was_full: false },
            limits: Limits::default(),
            light_rounds: 0,
            cruise_rounds: 0,
            full_rate: 0.0,
            last_floor: 0.0,
            is_floor_falling: false,
        }
    }

    pub fn is_starting(&self) -> bool {
        matches!(self.phase, Phase::Startup { .. })
    }

    pub fn is_dipping(&self) -> bool {
        matches!(self.phase, Phase::Dip { .. } | Phase::AfterDip { .. })
    }

    pub fn has_dipped(&self) -> bool {
        matches!(self.phase, Phase::AfterDip { .. })
    }

    /// `round` is the one under way, and `last_round_trip` the shortest of the one before.
    pub fn on_sample(&mut self, path: &PathModel, round: &Round, last_round_trip: f64) {
        if !self.is_starting() {
            return;
        }
        // A large window that doubled once more would overflow most buffers, so that cannot wait for the round's end.
        let is_filling = path.load().round_trip > 1.25 * last_round_trip + SLOW_START_DELAY + path.pause();
        if is_filling && round.largest_flight > path.packets(4.0 * INITIAL_PACKETS) {
            (self.wanted, self.phase) = (1.2 * round.largest_flight, CRUISE);
        } else {
            self.wanted = self.wanted.max(STARTUP_GAIN * round.largest_flight);
        }
    }

    pub fn on_round(&mut self, path: &mut PathModel, round: &Round, limits: Limits) {
        self.limits = limits;
        self.neighbours.on_round(round);
        let (rate, has_queue) = (round.rate(), path.has_queue(round));
        let is_bulk =
            round.flight() > path.packets(INITIAL_PACKETS) || round.acked > path.packets(0.75 * round.packets);
        self.light_rounds = if round.was_busy || is_bulk && has_queue { 0 } else { self.light_rounds + 1 };
        self.is_resting = self.light_rounds >= 2 * LIGHT_ROUNDS && (!is_bulk || round.flight() < limits.window / 4.0);

        self.phase = match self.phase {
            // Acknowledgements and calls fill no queue. Theirs is no window for the flow that may come next.
            Phase::Startup { .. } if !is_bulk => Phase::Startup { best_rate: rate, was_full: false },
            Phase::Startup { .. } if limits.was_congested => {
                self.wanted = self.steady_window(path, round);
                CRUISE
            }
            Phase::Startup { best_rate, was_full } => {
                // One such round may be a pause.
                let is_full = rate < 1.2 * best_rate && path.queued(round) > 1.5 * path.wanted_queue(rate);
                if is_full && was_full {
                    self.wanted = 1.2 * round.largest_flight;
                    self.dip(path, round)
                } else {
                    Phase::Startup { best_rate: rate.max(0.9 * best_rate), was_full: is_full }
                }
            }
            Phase::Cruise { .. } if self.light_rounds >= LIGHT_ROUNDS => {
                self.wanted = self.wanted.max(path.packets(INITIAL_PACKETS));
                Phase::Startup { best_rate: rate, was_full: false }
            }
            Phase::Cruise { rounds, .. } if has_queue => self.cruise(path, round, rounds),
            Phase::Cruise { rounds, empty_rounds } => {
                self.wanted = self.wanted.max(self.steady_window(path, round));
                if !round.was_busy {
                    self.wanted = self.wanted.max(1.5 * round.largest_flight);
                } else if !self.is_crowding() {
                    self.grow(path, round, empty_rounds);
                }
                Phase::Cruise { rounds: rounds + 1, empty_rounds: if round.was_busy { empty_rounds + 1 } else { 0 } }
            }
            Phase::Drain { .. } if !has_queue && rate > 1.1 * self.full_rate => {
                self.grow(path, round, 0);
                CRUISE
            }
            Phase::Drain { is_down: true } => CRUISE,
            Phase::Drain { .. } => {
                Phase::Drain { is_down: limits.window <= 1.1 * self.wanted.max(path.packets(MIN_PACKETS)) }
            }
            Phase::Dip { window_before } => {
                self.wanted = window_before;
                Phase::AfterDip { full: *round, before: path.load() }
            }
            Phase::AfterDip { full, before } => Phase::Restored { full, before, during: path.load() },
            Phase::Restored { full, before, during } => {
                self.full_rate = full.rate();
                let dip = Dip { rate: self.full_rate, is_tight: self.is_tight(), before, during, after: path.load() };
                let is_clear = self.neighbours.on_dip(path, dip);
                self.is_floor_falling = path.floor() < 0.98 * std::mem::replace(&mut self.last_floor, path.floor());
                // The low digits of the rate serve as a random number.
                let rounds = CRUISE_ROUNDS[rate as usize % CRUISE_ROUNDS.len()];
                self.cruise_rounds = if self.neighbours.is_in_doubt() || self.is_floor_falling { 1 } else { rounds };
                // A dip of a few packets may never show anything, and a route that has lengthened would hold us there.
                if !is_clear && full.was_busy && self.wanted < path.packets(FEW_PACKETS) {
                    (self.wanted, self.cruise_rounds) = (self.wanted + path.packets(2.0), 0);
                }
                if is_clear { self.steer(path, &full, CRUISE) } else { CRUISE }
            }
        };
    }

    /// After a round with a standing queue, which was so many `rounds` after the last dip.
    fn cruise(&mut self, path: &PathModel, round: &Round, rounds: u32) -> Phase {
        // A sender that could not use more of the link has little to gain from a dip.
        let is_held_back = self.neighbours.standing() == Standing::Behind
            && self.neighbours.capacity.is_known()
            && !(round.was_busy && self.wanted <= self.limits.loss_limit);
        let is_settled = is_held_back || self.neighbours.is_settled(round.rate());
        let is_due = rounds >= self.cruise_rounds * if is_settled { SETTLED_GAIN } else { 1 };
        // Before giving up much of the window, find out whose queue it is.
        let would_shrink = self.steady_window(path, round) < 0.75 * round.flight();
        if (is_due || would_shrink) && round.flight() > path.packets(1.5 * MIN_PACKETS) {
            return self.dip(path, round);
        }
        // So few packets can show nothing by a dip. Perhaps a neighbour has squeezed us.
        if is_due && round.was_busy {
            self.wanted = self.wanted.max(round.flight()) + path.packets(1.0);
            // The dip stays due, whatever the higher rate seems to settle.
            return Phase::Cruise { rounds: SETTLED_GAIN * self.cruise_rounds, empty_rounds: 0 };
        }
        self.steer(path, round, Phase::Cruise { rounds: rounds + 1, empty_rounds: 0 })
    }

    fn is_tight(&self) -> bool {
        self.limits.loss_limit < 4.0 * self.wanted
    }

    /// We have more than our share of a buffer that overflows, where our usual queue would keep the neighbours out.
    fn is_crowding(&self) -> bool {
        self.neighbours.standing() == Standing::Ahead && self.is_tight() && self.limits.since_loss < CROWDING_SECONDS
    }

    fn wanted_queue(&self, path: &PathModel, rate: f64) -> f64 {
        if self.is_crowding() { path.own_queue(rate) / 3.0 } else { path.wanted_queue(rate) }
    }

    /// What was in flight, with the queue that we want in place of the one that we had.
    fn steady_window(&self, path: &PathModel, round: &Round) -> f64 {
        let (rate, flight) = (round.rate(), round.largest_flight.min(1.25 * round.flight()));
        // What was in flight already covers this round's pauses, but perhaps not the usual ones.
        let wanted_queue = self.wanted_queue(path, rate);
        let measured = flight - path.queued(round) + path.own_queue(rate).min(wanted_queue);
        let alone = measured.max(rate * path.floor() + wanted_queue);
        alone.max(self.neighbours.fair_window(round, self.wanted)) / (1.0 - self.limits.link_loss)
    }

    /// Only too long a queue lowers the window, since little is also in flight when the sender pauses. It halves at
    /// most, in case the rate comes back.
    fn steer(&mut self, path: &PathModel, round: &Round, next: Phase) -> Phase {
        let excess = (path.queued(round) - self.wanted_queue(path, round.rate())).max(0.0);
        let in_force = if excess > 0.0 { self.wanted.min(self.limits.loss_limit) } else { self.wanted };
        self.wanted = self.steady_window(path, round).max(in_force - 3.0 * excess).max(0.5 * round.flight());
        if self.wanted < 0.6 * round.flight() { Phase::Drain { is_down: false } } else { next }
    }

    /// The queue has run empty, so the path has room. If it has become faster, that is most likely as much as it lately had.
    fn grow(&mut self, path: &PathModel, round: &Round, empty_rounds: u32) {
        let peak = path.peak_rate();
        let is_faster = round.rate() > 1.1 * self.full_rate;
        let lately = if is_faster { peak * path.floor() + path.wanted_queue(peak) } else { 0.0 };
        let gain = if empty_rounds < 2 { 1.15 } else { 2.0 };
        self.wanted = self.wanted.max(lately.min(4.0 * self.limits.window)).max(gain * round.flight());
    }

    fn dip(&mut self, path: &PathModel, round: &Round) -> Phase {
        let flight = round.flight() / (1.0 - self.limits.link_loss);
        // A floor that is too high hides a queue, which only a deeper dip can find.
        let least = if self.is_floor_falling || path.floor() > path.min_round_trip() { MAX_DIP / 2.0 } else { 0.0 };
        let lowered = flight - (1.1 * path.queued(round) + 0.04 * flight).clamp(least * flight, MAX_DIP * flight);
        Phase::Dip { window_before: std::mem::replace(&mut self.wanted, lowered) }
    }
}
