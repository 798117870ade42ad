//! Tells a connection's tunnels how large a packet its path takes.
//!
//! After a roam or a black hole, QUIC starts from the least MTU and searches again. Flows that were told of that low
//! point would keep to it for ten minutes. So the old size stands meanwhile, and what does not fit goes as capsules.

use std::time::{Duration, Instant};

use super::connection::Connection;
use crate::events::Event;
use crate::router::Router;
use crate::tunnel::Tunnel;

/// How long the search is given. Each size that does not fit takes it three lost probes.
const SEARCH_TIME: Duration = Duration::from_millis(500);
const SEARCH_ROUND_TRIPS: u32 = 20;

impl Connection {
    pub(super) fn follow_mtu(&mut self, router: &mut Router, now: Instant) {
        let fits = self.quic.datagrams().max_size().unwrap_or(0);
        let usual_mtu = self.scheduler.as_ref().and_then(|scheduler| scheduler.paths.mtu()).filter(|_| fits > 0);
        let mut size = fits + usize::from(usual_mtu.map_or(0, |mtu| mtu.saturating_sub(self.quic.current_mtu())));
        if size < self.max_datagram && now < self.search_deadline(now) {
            size = self.max_datagram;
        } else {
            self.mtu_search_ends = None;
        }
        if (size, fits) == (self.max_datagram, self.max_datagram_now) {
            return;
        }
        (self.max_datagram, self.max_datagram_now) = (size, fits);
        router.events.push(Event::MaxDatagram { id: self.id, bytes: size as u32 });
        for (_, id) in &self.tunnels {
            router.tunnels.get_mut(id).into_iter().for_each(|tunnel| self.measure(tunnel));
        }
    }

    fn search_deadline(&mut self, now: Instant) -> Instant {
        let round_trip = self.quic.rtt(self.main_path()).unwrap_or_default();
        *self.mtu_search_ends.get_or_insert(now + SEARCH_TIME + SEARCH_ROUND_TRIPS * round_trip)
    }

    /// Tells one of its tunnels how large a packet fits.
    pub fn measure(&self, tunnel: &mut Tunnel) {
        let Some(carrier) = &mut tunnel.carrier else { return };
        let capacity = |max_datagram: usize| {
            let room = max_datagram.saturating_sub(carrier.prefix.len());
            tunnel.repair.as_ref().map_or(room, |repair| repair.capacity(room))
        };
        (carrier.capacity, tunnel.usual_capacity) = (capacity(self.max_datagram_now), capacity(self.max_datagram));
        if let Some(repair) = &mut tunnel.repair {
            repair.max_datagram = self.max_datagram_now;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::quic::simulation::{Link, STEP};

    /// The sizes that the server reports after its client has moved to a path that takes `mtu`, and the least in force.
    fn after_roam(mtu: usize) -> (Vec<usize>, usize) {
        let mut link = Link::connected();
        (link.client.address, link.server.mtu) = ("203.0.113.9:6000".parse().unwrap(), mtu);
        link.client.connection().quic.ping();
        let (mut sizes, mut least) = (Vec::new(), usize::MAX);
        for _ in 0..5000 {
            link.run(STEP);
            sizes.push(link.server.connection().max_datagram);
            least = least.min(link.server.connection().max_datagram_now);
        }
        sizes.dedup();
        (sizes, least)
    }

    #[test]
    fn a_roam_lowers_the_size_only_to_what_the_new_path_takes() {
        let (same, least) = after_roam(1472);
        assert!(same.len() == 1 && least < 1200, "{same:?}, {least}");
        let (narrower, _) = after_roam(1372);
        assert!(narrower.len() == 2 && (100..108).contains(&(narrower[0] - narrower[1])), "{narrower:?}");
    }
}
