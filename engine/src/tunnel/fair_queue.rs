//! A tunnel's send queue: flows take turns, and each drops by its own delay (after FQ-CoDel, RFC 8290).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rustc_hash::FxHashMap;

use crate::stats::{DropReason, Stats};

/// Flows are hashed into this many queues.
pub const FLOWS: u16 = 1024;
/// When a queue is full, its longest flow loses its oldest packets.
const MAX_BYTES: usize = 4 << 20;
/// Once all of a worker's queues hold this much, each may hold only `SCARCE_BYTES`.
const MAX_WORKER_BYTES: usize = 64 << 20;
const SCARCE_BYTES: usize = 128 << 10;
/// What a packet costs beyond its bytes.
const OVERHEAD: usize = 64;

/// A flow that has waited longer than this for a whole `INTERVAL` begins to lose packets (RFC 8289). Both
/// grow with the path's round trip. Other flows do not wait behind it, so it can be well above the usual 5 ms.
const TARGET: Duration = Duration::from_millis(20);
const INTERVAL: Duration = Duration::from_millis(100);
/// A flow that ignores losses still waits no longer than this, or than three round trips.
const MAX_DELAY: Duration = Duration::from_millis(300);
/// A queue under this many bandwidth-delay products is short, and loses only packets that have waited very long. Cubic
/// needs one to fill the path after backing off, and more where the rate jumps.
const SHORT_QUEUE_BDPS: f64 = 1.5;
/// On a short path that is too little. Cubic takes many seconds to grow, so it must already have the window that it
/// will need when a neighbour fills the buffer, the route lengthens or the link stalls.
const MIN_SHORT_QUEUE: Duration = Duration::from_millis(150);
const MAX_DELAY_WHEN_SHORT: Duration = Duration::from_secs(1);
/// On a slow link a few packets are a long wait but no standing queue, so they are never dropped for delay.
const MIN_BACKLOG: usize = 4;

/// The path that the queue feeds. A flow needs a longer queue, and longer to answer a drop, the longer the path is.
#[derive(Clone, Copy, Default)]
struct Path {
    round_trip: Duration,
    /// The most that a short queue holds. It goes by the best recent rate, since a flow that was cut to fit a slow
    /// second would still be small in the next fast one.
    short_bytes: usize,
}

#[derive(Default)]
struct Flow {
    packets: VecDeque<(Bytes, Instant)>,
    bytes: usize,
    deficit: isize,
    next_drop: Option<Instant>,
    drops: u32,
}

impl Flow {
    fn should_drop(&mut self, waited: Duration, total_bytes: usize, path: Path, now: Instant) -> bool {
        if waited < TARGET || waited < path.round_trip / 2 || self.packets.len() < MIN_BACKLOG {
            (self.next_drop, self.drops) = (None, 0);
            return false;
        }
        if total_bytes < path.short_bytes {
            (self.next_drop, self.drops) = (None, 0);
            return waited > MAX_DELAY_WHEN_SHORT.max(3 * path.round_trip);
        }
        let interval = INTERVAL.max(2 * (path.round_trip + waited.min(path.round_trip)));
        if now < *self.next_drop.get_or_insert(now + interval) {
            return waited > MAX_DELAY.max(3 * path.round_trip);
        }
        self.drops = self.drops.saturating_add(1);
        self.next_drop = Some(now + interval.div_f32((self.drops as f32).sqrt()));
        true
    }
}

#[derive(Default)]
pub struct FairQueue {
    flows: FxHashMap<u16, Flow>,
    /// Flows that were idle go first, which is what keeps a ping quick beside a download.
    new_flows: VecDeque<u16>,
    old_flows: VecDeque<u16>,
    bytes: usize,
    path: Path,
    /// An idle flow's storage, for the next one.
    spare: VecDeque<(Bytes, Instant)>,
}

impl FairQueue {
    /// Its share of `Stats::queued_bytes`.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// `bits_per_second` is the best recent rate of all the paths that the queue feeds.
    pub fn follow_path(&mut self, round_trip: Duration, bits_per_second: u64) {
        let seconds = (SHORT_QUEUE_BDPS * round_trip.as_secs_f64()).max(MIN_SHORT_QUEUE.as_secs_f64());
        let bytes = (bits_per_second as f64 / 8.0 * seconds) as usize;
        self.path = Path { round_trip, short_bytes: bytes.min(MAX_BYTES / 2) };
    }

    pub fn push(&mut self, key: u16, packets: impl Iterator<Item = Bytes>, now: Instant, stats: &mut Stats) {
        let flow = self.flows.entry(key).or_insert_with(|| {
            self.new_flows.push_back(key);
            Flow { packets: std::mem::take(&mut self.spare), ..Flow::default() }
        });
        for packet in packets {
            let cost = packet.len() + OVERHEAD;
            flow.bytes += cost;
            self.bytes += cost;
            stats.queued_bytes += cost;
            flow.packets.push_back((packet, now));
        }
        let limit = if stats.queued_bytes > MAX_WORKER_BYTES { SCARCE_BYTES } else { MAX_BYTES };
        while self.bytes > limit {
            self.trim_longest(stats);
        }
    }

    /// Drops several packets at once, so that the search is not repeated for each.
    fn trim_longest(&mut self, stats: &mut Stats) {
        let Some(flow) = self.flows.values_mut().max_by_key(|flow| flow.bytes) else { return };
        for _ in 0..flow.packets.len().div_ceil(2).min(64) {
            take(flow, &mut self.bytes, stats);
            stats.count(DropReason::QueueFull);
        }
    }

    /// `quantum` is how many bytes a flow may send before the next has its turn: long turns keep offloads working on a
    /// fast path, and short ones keep delay low on a slow one.
    pub fn pop(&mut self, quantum: usize, now: Instant, stats: &mut Stats) -> Option<Bytes> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let list = if is_new { &mut self.new_flows } else { &mut self.old_flows };
            let key = *list.front()?;
            let flow = self.flows.get_mut(&key)?;
            if flow.deficit + quantum as isize > 0 {
                while let Some((packet, since)) = take(flow, &mut self.bytes, stats) {
                    let waited = if since == now { Duration::ZERO } else { now - since };
                    if !flow.should_drop(waited, self.bytes, self.path, now) {
                        flow.deficit -= packet.len() as isize;
                        return Some(packet);
                    }
                    stats.count(DropReason::QueueDelay);
                }
            }
            list.pop_front();
            // A new flow passes through the old list, or it could stay ahead for ever (RFC 8290 section 4.2).
            if is_new || !flow.packets.is_empty() {
                flow.deficit = (flow.deficit + quantum as isize).min(0);
                self.old_flows.push_back(key);
            } else if let Some(idle) = self.flows.remove(&key).filter(|idle| idle.packets.capacity() <= 256) {
                self.spare = idle.packets;
            }
        }
    }

    pub fn clear(&mut self, stats: &mut Stats) {
        stats.queued_bytes -= self.bytes;
        *self = Self::default();
    }
}

fn take(flow: &mut Flow, total: &mut usize, stats: &mut Stats) -> Option<(Bytes, Instant)> {
    let entry = flow.packets.pop_front()?;
    let cost = entry.0.len() + OVERHEAD;
    flow.bytes -= cost;
    *total -= cost;
    stats.queued_bytes -= cost;
    Some(entry)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packets(tag: u8, count: usize) -> impl Iterator<Item = Bytes> {
        std::iter::repeat_n(Bytes::from(vec![tag; 1000]), count)
    }

    #[test]
    fn flows_take_turns_and_a_new_one_goes_first() {
        let (mut queue, mut stats, now) = (FairQueue::default(), Stats::default(), Instant::now());
        queue.push(1, packets(1, 6), now, &mut stats);
        queue.push(2, packets(2, 4), now, &mut stats);
        let mut order: Vec<_> = (0..5).map(|_| queue.pop(2000, now, &mut stats).unwrap()[0]).collect();
        queue.push(3, packets(3, 1), now, &mut stats);
        order.extend(std::iter::from_fn(|| Some(queue.pop(2000, now, &mut stats)?[0])));
        assert_eq!(order, [1, 1, 2, 2, 1, 3, 1, 2, 2, 1, 1]);
        assert_eq!((stats.queued_bytes, queue.flows.len()), (0, 0));
    }

    #[test]
    fn a_full_queue_takes_from_its_longest_flow() {
        let (mut queue, mut stats, now) = (FairQueue::default(), Stats::default(), Instant::now());
        queue.push(1, packets(1, 10), now, &mut stats);
        queue.push(2, packets(2, 10_000), now, &mut stats);
        assert!(queue.bytes <= MAX_BYTES && stats.drops[DropReason::QueueFull as usize] > 5000);
        assert_eq!(queue.flows[&1].packets.len(), 10);
    }

    /// One packet leaves each millisecond for five seconds. Gives the drops for delay and what is left waiting.
    fn run(arrivals_per_ms: usize) -> (u64, usize) {
        let (mut queue, mut stats, start) = (FairQueue::default(), Stats::default(), Instant::now());
        for ms in 0..5000 {
            let now = start + Duration::from_millis(ms);
            queue.push(1, packets(1, arrivals_per_ms), now, &mut stats);
            queue.pop(1000, now, &mut stats).unwrap();
        }
        (stats.drops[DropReason::QueueDelay as usize], queue.bytes / (1000 + OVERHEAD))
    }

    #[test]
    fn a_flood_is_dropped_by_delay_and_a_flow_that_fits_is_not() {
        assert_eq!(run(1), (0, 0));
        let (drops, waiting) = run(10);
        assert!(drops > 40_000 && waiting <= 10 * (MAX_DELAY.as_millis() as usize + 1));
    }

    #[test]
    fn a_long_path_allows_a_longer_queue() {
        let drops = |round_trip_ms, bits_per_second| {
            let (mut queue, mut stats, start) = (FairQueue::default(), Stats::default(), Instant::now());
            queue.follow_path(Duration::from_millis(round_trip_ms), bits_per_second);
            // 8 Mbit/s, and 200 ms of it waiting.
            queue.push(1, packets(1, 200), start, &mut stats);
            for now in (0..3000).map(|ms| start + Duration::from_millis(ms)) {
                queue.push(1, packets(1, 1), now, &mut stats);
                queue.pop(1000, now, &mut stats).unwrap();
            }
            stats.drops[DropReason::QueueDelay as usize]
        };
        assert!(drops(40, 8_000_000) > 0);
        assert_eq!((drops(600, 8_000_000), drops(40, 50_000_000)), (0, 0));
    }
}
