//! How the limit on the window grows back after a loss: as in Cubic (RFC 9438), or faster where there is cause.
//! Sizes are in full packets.

/// Gentler than Cubic's 0.7, since the flows inside may back off as well.
const BETA: f64 = 0.85;
/// After heavy loss, the limit falls to this much of what was delivered.
const BELOW_DELIVERED: f64 = 0.92;
/// Until more packets than this are heard of, few losses among them say little.
const LEAST_SAMPLE: f64 = 32.0;
/// RFC 9438 section 5.1, in packets and seconds.
const CUBIC_C: f64 = 0.4;
/// Packets a round, which with `BETA` takes as much as Reno does (RFC 9438 section 4.3).
const RENO_GROWTH: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);
/// While neighbours have more than their share, the limit grows like that of this many TCP flows; and by this share
/// of itself each round at least, times our lag, since such flows take very long in a large buffer.
const MAX_WEIGHT: f64 = 3.0;
const CATCHING_UP_GAIN: f64 = 0.03;
const MAX_LAG: f64 = 5.0;
/// What each round of probing adds. The last goes on.
const PROBE_GAINS: [f64; 4] = [0.02, 0.04, 0.08, 0.12];

/// The time since the limit was last lowered.
#[derive(Clone, Copy, Debug, Default)]
pub struct Epoch {
    /// The window that met the loss, and the limit then.
    used: f64,
    last_limit: f64,
    /// The packets that were in flight, how many of them have arrived or been lost, and the most lost in a row.
    flight: f64,
    pub acked: f64,
    lost: f64,
    longest_run: f64,
    pub seconds: f64,
    /// What Reno would have added since, and what catching up and probing have.
    reno: f64,
    extra: f64,
    /// The rounds in which the limit held us back though the path had no queue.
    idle_rounds: usize,
}

impl Epoch {
    pub fn new(used: f64, last_limit: f64, flight: f64) -> Self {
        Self { used, last_limit, flight, ..Self::default() }
    }

    pub fn is_first(&self) -> bool {
        self.last_limit.is_infinite()
    }

    /// Most of a large flight was lost, and not in one run.
    pub fn was_policed(&self) -> bool {
        self.flight > 2.0 * LEAST_SAMPLE && self.delivered() < 0.6
    }

    /// As a share. An outage says nothing of how many packets fit, so one run of losses counts as one loss.
    fn delivered(&self) -> f64 {
        // The first to be heard of stand for the rest, or we would go on sending into a policer for a whole round.
        1.0 - (self.lost - self.longest_run) / (self.acked + self.lost + LEAST_SAMPLE).min(self.flight)
    }

    pub fn limit(&self) -> f64 {
        let plateau = (self.used * (self.delivered() / BELOW_DELIVERED).min(1.0)).min(self.last_limit).max(1.0);
        let regained_at = (plateau * (1.0 - BETA) / CUBIC_C).cbrt();
        let cubic = plateau + CUBIC_C * (self.seconds - regained_at).powi(3);
        cubic.max(BETA * plateau + self.reno) + self.extra
    }

    /// What is lost now is not for want of room.
    pub fn is_below_delivered(&self) -> bool {
        self.limit() < BELOW_DELIVERED * self.used * (1.0 - self.lost / self.flight)
    }

    /// Takes a packet that was sent before the epoch, and that followed a `run` of lost ones.
    pub fn on_lost(&mut self, size: f64, run: f64) {
        (self.lost, self.longest_run) = (self.lost + size, self.longest_run.max(run));
    }

    /// `lag` is how many times too low our rate is, if we are behind neighbours.
    pub fn grow(&mut self, seconds: f64, round_trips: f64, lag: Option<f64>) {
        let reno = RENO_GROWTH * round_trips;
        self.seconds += seconds;
        self.reno += reno;
        if let Some(lag) = lag {
            let cubic = 3.0 * CUBIC_C * self.seconds.powi(2) * seconds;
            let flows = (MAX_WEIGHT * cubic).max((MAX_WEIGHT * MAX_WEIGHT - 1.0) * reno);
            self.extra += flows.max(lag.min(MAX_LAG) * CATCHING_UP_GAIN * self.used.min(self.limit()));
        }
    }

    pub fn double(&mut self) {
        self.extra += self.limit();
    }

    /// Cubic takes many seconds to mend a limit that is far too low. True if it has waited `patience` rounds, and probes.
    pub fn on_idle_round(&mut self, patience: usize) -> bool {
        self.idle_rounds += 1;
        let Some(rounds) = self.idle_rounds.checked_sub(patience) else { return false };
        self.extra += (PROBE_GAINS[rounds.min(PROBE_GAINS.len() - 1)] * self.limit()).max(0.5);
        true
    }
}
