//! The window after a random history of paths and loads. A simulated link keeps one shape, and a laptop's does not.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::delivery::Delivery;
use super::window::Window;

const MTU: u64 = 1400;
const STEP: Duration = Duration::from_millis(1);
/// With so long a silence, a packet is sent whatever the window.
const PROBE_AFTER: Duration = Duration::from_secs(1);
/// Seeds in which a route lengthens under a window of a few packets.
const LONGER_ROUTES: [u64; 5] = [223, 710, 884, 892, 1708];

/// Rates are in packets a second.
#[derive(Clone, Copy, Debug)]
struct Spell {
    rate: f64,
    round_trip: f64,
    buffer: f64,
    loss: f64,
    offered: f64,
}

struct Sender {
    random: fastrand::Rng,
    now: Instant,
    delivery: Delivery,
    window: Window,
    /// Each packet's number, when it was sent, and when it is acknowledged.
    flight: VecDeque<(u64, Instant, Option<Instant>)>,
    link_free_at: Instant,
    last_sent: Instant,
}

impl Sender {
    fn new(seed: u64) -> Self {
        let (random, now) = (fastrand::Rng::with_seed(seed), Instant::now());
        let (delivery, window) = (Delivery::new(now), Window::new(now, MTU));
        Self { random, now, delivery, window, flight: VecDeque::new(), link_free_at: now, last_sent: now }
    }

    fn between(&mut self, least: f64, most: f64) -> f64 {
        least * (most / least).powf(self.random.f64())
    }

    fn send(&mut self, spell: Spell) {
        let packet = self.delivery.next_packet;
        self.delivery.on_sent(self.now, MTU, packet);
        let arrives = (self.link_free_at - self.now).as_secs_f64() <= spell.buffer && self.random.f64() >= spell.loss;
        if arrives {
            self.link_free_at = self.link_free_at.max(self.now) + Duration::from_secs_f64(1.0 / spell.rate);
        }
        let acked_at = arrives.then(|| self.link_free_at + Duration::from_secs_f64(spell.round_trip));
        self.flight.push_back((packet, self.now, acked_at));
        self.last_sent = self.now;
    }

    /// Gives how many packets were acknowledged.
    fn hear(&mut self, is_app_limited: bool) -> usize {
        let (mut acked, mut lost) = (0, Vec::new());
        while self.flight.iter().find_map(|(_, _, at)| *at).is_some_and(|at| at <= self.now) {
            match self.flight.pop_front().unwrap() {
                (packet, _, None) => lost.push(packet),
                (packet, sent_at, Some(_)) => {
                    self.delivery.on_acked(sent_at, MTU, packet);
                    acked += 1;
                }
            }
        }
        let in_flight = (self.flight.len() + lost.len()) as u64 * MTU;
        if let Some(sample) = self.delivery.sample(self.now, in_flight, is_app_limited) {
            self.window.on_sample(self.now, &sample, in_flight);
        }
        for packet in lost {
            self.delivery.on_lost(MTU);
            self.window.on_lost(packet, MTU, &self.delivery);
        }
        acked
    }

    /// Gives the share of the link that was used.
    fn run(&mut self, spell: Spell, seconds: f64) -> f64 {
        let (mut acked, mut waiting, mut credit) = (0, 0.0, 0.0);
        for _ in 0..(seconds * 1000.0) as u32 {
            self.now += STEP;
            acked += self.hear(waiting < 1.0);
            waiting = f64::min(waiting + spell.offered / 1000.0, 1000.0);
            let paced = self.window.pacing_rate.map_or(f64::INFINITY, |rate| rate as f64 / 1000.0);
            credit = f64::min(credit + paced, self.window.burst() as f64 + MTU as f64);
            while waiting >= 1.0 && credit >= MTU as f64 && self.delivery.in_flight + MTU <= self.window.bytes {
                self.send(spell);
                (waiting, credit) = (waiting - 1.0, credit - MTU as f64);
            }
            if !self.flight.is_empty() && self.now - self.last_sent > PROBE_AFTER {
                self.send(spell);
            }
            assert!((4 * MTU..100 << 20).contains(&self.window.bytes), "{:?}", self.window);
        }
        acked as f64 / seconds / spell.rate
    }
}

#[test]
fn whatever_a_path_has_been_through_the_window_comes_back() {
    let number = |name| std::env::var(name).ok().and_then(|text| text.parse::<u64>().ok());
    let (first, mut faults) = (number("MASQUE_SEED").unwrap_or(0), Vec::new());
    for seed in (first..first + number("MASQUE_RUNS").unwrap_or(40)).chain(LONGER_ROUTES) {
        let (mut sender, mut history) = (Sender::new(seed), Vec::new());
        for _ in 0..4 {
            let spell = Spell {
                rate: sender.between(10.0, 10_000.0),
                round_trip: sender.between(0.0002, 0.6),
                buffer: sender.between(0.002, 1.0),
                loss: sender.random.choice([0.0, 0.0, 0.01, 0.1, 0.4, 1.0]).unwrap(),
                offered: sender.random.choice([0.0, 50.0, 500.0, 1e6, 1e6]).unwrap(),
            };
            let seconds = sender.between(0.1, 10.0);
            sender.run(spell, seconds);
            sender.now += Duration::from_secs(if sender.flight.is_empty() { sender.random.u64(..100_000) } else { 0 });
            history.push((spell, seconds));
        }
        let round_trip = sender.between(0.005, 0.1);
        let good = Spell { rate: 3000.0, round_trip, buffer: 0.05, loss: 0.0, offered: 1e6 };
        let shares = [(); 4].map(|()| sender.run(good, 5.0));
        if shares[2].min(shares[3]) < 0.8 {
            faults.push(format!("seed {seed}: {shares:.2?} at {round_trip:.3} after {history:.4?}"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_window_is_back_within_a_second_of_a_fade() {
    let good = Spell { rate: 3000.0, round_trip: 0.04, buffer: 0.1, loss: 0.0, offered: 1e6 };
    for (seed, loss) in (0..12).zip([0.3, 0.5, 0.7].into_iter().cycle()) {
        let mut sender = Sender::new(seed);
        sender.run(good, 3.0);
        let during = sender.run(Spell { loss, ..good }, 1.0);
        // The last probe may have been lost, and the next is a second away.
        while sender.run(good, 0.1) == 0.0 {}
        sender.run(good, 1.0);
        let after = sender.run(good, 1.0);
        assert!(during < 0.4 && after > 0.8, "seed {seed}: {during:.2} and {after:.2}");
    }
}
