//! Notices a spell of heavy loss that no slowing down helps, as when a radio fades. Sizes are in packets.
//!
//! It leaves a limit of a few packets, which says nothing of the path, and from which Cubic would take many seconds to
//! recover. A full buffer or a policer differs: one or two cuts end its losses.

/// So many cuts, each within so many rounds of recovering from the last, are a fade.
const CUTS: u32 = 4;
const ROUNDS_BETWEEN: u32 = 2;
/// After one, the limit grows as in slow start up to this share of what was in flight before.
const REGAINED: f64 = 0.7;

#[derive(Clone, Copy, Debug, Default)]
pub struct Fade {
    cuts: u32,
    rounds_since_cut: u32,
    flight_before: f64,
}

impl Fade {
    pub fn on_cut(&mut self, flight: f64) {
        if self.cuts == 0 || self.rounds_since_cut > ROUNDS_BETWEEN {
            (self.cuts, self.flight_before) = (0, flight);
        }
        (self.cuts, self.rounds_since_cut) = (self.cuts.saturating_add(1), 0);
    }

    /// Takes a round outside recovery. Gives the limit to grow to at once, or 0.
    pub fn on_round(&mut self) -> f64 {
        self.rounds_since_cut = self.rounds_since_cut.saturating_add(1);
        if self.cuts >= CUTS && self.rounds_since_cut > ROUNDS_BETWEEN { REGAINED * self.flight_before } else { 0.0 }
    }
}
