//! Flows inside and outside tunnels on a shared link, in virtual time. Times are in seconds.

mod both_ways;
mod flow;
mod link;
mod named_links;
mod pauses;
mod sweep;
mod tests;
mod tunnel;

use flow::{DATA_BYTES, Flow, Kind, Segment};
use link::{Link, Shape};
use pauses::{Pauses, Pausing};
use tunnel::{End, Packet};

const STEP: f64 = 0.0005;
/// The headers of a tunnel that only encrypts, as WireGuard does.
const PLAIN_TUNNEL_BYTES: f64 = 60.0;
const DOWN: usize = 0;
const UP: usize = 1;

#[derive(Clone, Copy, Debug)]
struct Traffic {
    kind: Kind,
    direction: usize,
    /// Which of our tunnels carries it. With none, nothing but the flow itself answers congestion.
    tunnel: Option<usize>,
    start: f64,
    end: f64,
}

#[derive(Clone, Debug)]
struct Scenario {
    /// Down and up.
    links: [Shape; 2],
    /// When the links change, and to what.
    change: Option<(f64, [Shape; 2])>,
    traffic: Vec<Traffic>,
    repairs: bool,
    /// Without this the tunnels only encrypt.
    is_controlled: bool,
    /// Of the tunnels' processes, at each end on its own.
    pausing: Pausing,
    /// QUIC acknowledges after this many packets.
    ack_every: u32,
    /// How fast each end's timestamps run. Other proxies send none.
    clock_rate: Option<f64>,
    /// What is measured runs from the first to the second.
    span: (f64, f64),
    seed: u64,
}

#[derive(Debug)]
struct Outcome {
    /// For each flow.
    mbit: Vec<f64>,
    /// The median of all pings.
    ping_ms: f64,
    /// The share of packets on the way down that met a full buffer or an empty bucket.
    overflow: f64,
}

impl Outcome {
    /// The first flow's, of the first two.
    fn share(&self) -> f64 {
        self.mbit[0] / (self.mbit[0] + self.mbit[1])
    }
}

enum Frame {
    Bare(Segment),
    Tunneled(usize, Packet),
}

/// The machine at one end of the tunnels, and what waits there for their process to run.
struct Host {
    pauses: Pauses,
    is_paused: bool,
    socket: Vec<Frame>,
    device: Vec<(usize, Segment)>,
}

struct Network<'a> {
    traffic: &'a [Traffic],
    links: [Link<Frame>; 2],
    /// The one that sends down and the one that sends up.
    hosts: [Host; 2],
    /// Likewise the ends of each tunnel that has congestion control.
    tunnels: Vec<[End; 2]>,
    flows: Vec<Flow>,
    delivered: Vec<Segment>,
}

impl Network<'_> {
    fn forward(&mut self, segment: Segment) {
        let Traffic { direction, tunnel, .. } = self.traffic[segment.flow];
        let direction = direction ^ usize::from(segment.arrived.is_some());
        match tunnel {
            Some(tunnel) => self.hosts[direction].device.push((tunnel, segment)),
            None => self.links[direction].send(Frame::Bare(segment), segment.bytes + PLAIN_TUNNEL_BYTES),
        }
    }

    fn step(&mut self, now: f64, first_flow: usize) {
        for (direction, link) in self.links.iter_mut().enumerate() {
            link.advance(now, STEP);
            let host = &mut self.hosts[direction ^ 1];
            while let Some(frame) = link.receive(now) {
                match frame {
                    Frame::Bare(segment) if self.traffic[segment.flow].tunnel.is_none() => self.delivered.push(segment),
                    _ => host.socket.push(frame),
                }
            }
            host.is_paused = host.pauses.holds(now);
            if host.is_paused {
                continue;
            }
            for frame in host.socket.drain(..) {
                match frame {
                    Frame::Bare(segment) => self.delivered.push(segment),
                    Frame::Tunneled(id, it) => self.tunnels[id][direction ^ 1].receive(it, now, &mut self.delivered),
                }
            }
        }
        for index in 0..self.delivered.len() {
            let segment = self.delivered[index];
            let (flow, kind) = (&mut self.flows[segment.flow], self.traffic[segment.flow].kind);
            if segment.arrived.is_some() {
                flow.on_ack(kind, segment, now);
            } else if let Some(ack) = flow.receive(kind, segment, now) {
                self.forward(ack);
            }
        }
        self.delivered.clear();
        for turn in 0..self.flows.len() {
            let id = (first_flow + turn) % self.flows.len();
            let Traffic { kind, end, .. } = self.traffic[id];
            self.flows[id].delayed_ack(now).into_iter().for_each(|ack| self.forward(ack));
            while now < end
                && let Some(segment) = self.flows[id].send(kind, now)
            {
                self.forward(segment);
            }
        }
        let is_tcp = |flow: usize| matches!(self.traffic[flow].kind, Kind::Cubic | Kind::Bbr);
        for (direction, (host, link)) in self.hosts.iter_mut().zip(&mut self.links).enumerate() {
            if host.is_paused {
                continue;
            }
            for (tunnel, segment) in host.device.drain(..) {
                match self.tunnels.get_mut(tunnel) {
                    Some(ends) => ends[direction].push(segment, now),
                    None => link.send(Frame::Bare(segment), segment.bytes + PLAIN_TUNNEL_BYTES),
                }
            }
            for (id, ends) in self.tunnels.iter_mut().enumerate() {
                ends[direction].send(now, is_tcp, |packet| {
                    let bytes = packet.bytes;
                    link.send(Frame::Tunneled(id, packet), bytes);
                });
            }
        }
    }
}

impl Scenario {
    fn run(&self) -> Outcome {
        let mut random = fastrand::Rng::with_seed(self.seed);
        let tunnels = self.traffic.iter().filter_map(|it| it.tunnel).max().filter(|_| self.is_controlled);
        let host = |seed| Host {
            pauses: Pauses::new(self.pausing, seed),
            is_paused: false,
            socket: Vec::new(),
            device: Vec::new(),
        };
        let mut network = Network {
            traffic: &self.traffic,
            links: self.links.map(|shape| Link::new(shape, random.u64(..))),
            hosts: [random.u64(..), random.u64(..)].map(host),
            tunnels: (0..tunnels.map_or(0, |last| last + 1))
                .map(|_| [(); 2].map(|()| End::new(self.repairs, self.ack_every, self.clock_rate)))
                .collect(),
            flows: self
                .traffic
                .iter()
                .enumerate()
                .map(|(id, it)| Flow::new(id, it.start + random.f64() / 10.0))
                .collect(),
            delivered: Vec::new(),
        };
        let (from, until) = self.span;
        let mut before = Vec::new();
        for step in 0..(until / STEP) as usize {
            if step == (from / STEP) as usize {
                before = network.flows.iter().map(|flow| flow.arrived).collect();
                network.flows.iter_mut().for_each(|flow| flow.ping_times.clear());
                (network.links[DOWN].offered, network.links[DOWN].overflowed) = (0, 0);
            }
            if let Some((_, shapes)) = self.change.filter(|(at, _)| step == (at / STEP) as usize) {
                network.links.iter_mut().zip(shapes).for_each(|(link, shape)| link.shape = shape);
            }
            network.step(step as f64 * STEP, random.usize(..self.traffic.len()));
        }
        let mut pings: Vec<f64> = network.flows.iter().flat_map(|flow| flow.ping_times.iter().copied()).collect();
        pings.sort_by(f64::total_cmp);
        let mbit = |(flow, before): (&Flow, u64)| (flow.arrived - before) as f64 * DATA_BYTES * 8e-6 / (until - from);
        Outcome {
            mbit: network.flows.iter().zip(before).map(mbit).collect(),
            ping_ms: pings.get(pings.len() / 2).map_or(f64::INFINITY, |seconds| 1000.0 * seconds),
            overflow: network.links[DOWN].overflowed as f64 / network.links[DOWN].offered as f64,
        }
    }

    /// Over so many runs, each with other luck.
    fn mean_of(&self, runs: u64) -> Outcome {
        let all: Vec<_> = (0..runs).map(|run| Self { seed: self.seed + (run << 32), ..self.clone() }.run()).collect();
        let mean = |figure: &dyn Fn(&Outcome) -> f64| all.iter().map(figure).sum::<f64>() / runs as f64;
        Outcome {
            mbit: (0..self.traffic.len()).map(|flow| mean(&|it| it.mbit[flow])).collect(),
            ping_ms: mean(&|it| it.ping_ms),
            overflow: mean(&|it| it.overflow),
        }
    }

    /// The same traffic through tunnels that have no congestion control.
    fn without_control(&self) -> Self {
        Self { is_controlled: false, ..self.clone() }
    }
}
