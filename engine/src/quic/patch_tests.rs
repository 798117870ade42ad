//! What engine/patches changes in `noq-proto`. The tests of its faults fail without their patches.

use std::time::Duration;

use noq_proto::{Dir, PathId};

use super::simulation::{Link, ONE_WAY, STEP};
use crate::congestion::Control;
use crate::stats::DropReason;
use crate::tunnel::Tunnel;

/// The client has no tunnel, so it counts each datagram that arrives as a drop.
fn server_reaches_client(link: &mut Link) -> bool {
    link.run(Duration::from_secs(10));
    link.server.connection().quic.datagrams().send(vec![0, 0].into(), false).unwrap();
    link.run(2 * ONE_WAY);
    std::mem::take(&mut link.client.router.stats.drops[DropReason::NoTunnel as usize]) == 1
}

#[test]
fn a_roam_whose_validation_is_lost_is_validated_again() {
    // Another network, and another port of the same NAT.
    for (address, silence) in [("203.0.113.9:6000", 3), ("198.51.100.1:6000", 3), ("203.0.113.9:6000", 0)] {
        let mut link = Link::connected();
        link.client.address = address.parse().unwrap();
        link.client.connection().quic.ping();
        link.server.loses = usize::MAX;
        link.run(Duration::from_secs(silence));
        link.server.loses = 0;
        assert!(server_reaches_client(&mut link), "{address} after {silence} s");
    }
}

#[test]
fn a_packet_whose_source_was_forged_does_not_keep_the_server_from_its_client() {
    let mut link = Link::connected();
    link.client.connection().quic.ping();
    link.run(STEP);
    link.server.inbox[0].1 = "203.0.113.9:6000".parse().unwrap();
    // Nothing more comes from the client, so only the server can mend this.
    link.client.loses = usize::MAX;
    assert!(server_reaches_client(&mut link));
}

#[test]
fn a_probe_timer_that_fires_before_the_clients_finished_leaves_is_harmless() {
    let mut link = Link::new();
    let Link { client, server, now } = &mut link;
    let deadline = *now + 10 * ONE_WAY;
    // Acknowledging a Handshake packet makes the client discard its Initial keys.
    while client.connection().quic.is_handshaking() {
        client.send(server, *now);
        server.turn(client, *now);
        *now += STEP;
        client.receive(*now);
        assert!(*now < deadline);
    }
    *now += Duration::from_secs(1);
    client.connection().quic.handle_timeout(*now);
    assert!(server_reaches_client(&mut link));
}

#[test]
fn runs_of_datagrams_of_any_sizes_arrive_once_despite_losses_and_hold_up_no_stream() {
    let (mut link, mut random, mut sent) = (Link::connected(), fastrand::Rng::with_seed(4), 0);
    link.client.connection().tunnels.push_back((0, 7));
    link.client.router.tunnels.entry(7).or_insert_with(Tunnel::new).repair = Some(Box::default());
    let stream = link.client.connection().quic.streams().open(Dir::Uni).unwrap();
    for _ in 0..300 {
        let quic = &mut link.client.connection().quic;
        let size = quic.datagrams().max_size().unwrap() - (random.usize(..1400) >> random.u32(..8));
        for _ in 0..random.usize(..20) {
            let datagram = vec![0; size - random.usize(..4)].into();
            sent += u64::from(quic.datagrams().send_tracked(datagram, false, Some(3)).is_ok());
        }
        quic.send_stream(stream).write(&[1; 100]).unwrap();
        link.client.loses += usize::from(random.u8(..10) == 0);
        link.run(5 * STEP);
    }
    link.run(Duration::from_secs(10));
    let resent = link.client.router.tunnels[&7].repair.as_ref().unwrap().resent;
    let arrived = link.server.router.stats.drops[DropReason::NoTunnel as usize];
    assert!(arrived == sent && arrived > 1000 && resent > 5, "{arrived} of {sent}, {resent} resent");
    let mut receiving = link.server.connection().quic.recv_stream(stream);
    let mut chunks = receiving.read(true).unwrap();
    let read: usize = std::iter::from_fn(|| Some(chunks.next(usize::MAX).ok()??.bytes.len())).sum();
    assert_eq!(read, 300 * 100);
}

/// Sends runs of nearly full datagrams, of which `is_lost` takes each packet's index and size. Gives the MTU's falls.
fn black_holes_after(mut is_lost: impl FnMut(usize, usize) -> bool) -> u64 {
    let mut link = Link::connected();
    let size = link.client.connection().quic.datagrams().max_size().unwrap() - 4;
    for _ in 0..10 {
        for _ in 0..20 {
            let _ = link.client.connection().quic.datagrams().send(vec![0; size].into(), false);
            link.client.connection().quic.ping();
        }
        for _ in 0..200 {
            let known = link.server.inbox.len();
            link.client.turn(&mut link.server, link.now);
            let new = link.server.inbox.split_off(known).into_iter().enumerate();
            link.server.inbox.extend(new.filter(|(index, it)| !is_lost(*index, it.2.len())).map(|(_, it)| it));
            link.server.turn(&mut link.client, link.now);
            link.now += STEP;
        }
    }
    link.client.connection().quic.path_stats(PathId::ZERO).unwrap().black_holes_detected
}

#[test]
fn only_the_loss_of_all_large_packets_lowers_the_mtu() {
    assert_eq!(black_holes_after(|index, _| index % 3 == 1), 0);
    assert_eq!(black_holes_after(|_, size| size > 1400), 1);
}

#[test]
fn timestamps_go_both_ways_once_both_ends_have_enabled_them() {
    let after = |client: bool, server: bool| {
        let mut link = Link::connected();
        for (end, is_enabled) in [(&mut link.client, client), (&mut link.server, server)] {
            if is_enabled {
                end.connection().quic.enable_timestamps(link.now);
            }
        }
        for _ in 0..2 {
            link.client.connection().quic.ping();
            link.server.connection().quic.ping();
            link.run(10 * ONE_WAY);
        }
        [link.client, link.server].map(|mut end| {
            let quic = &end.connection().quic;
            let control = quic.congestion_state(PathId::ZERO)?.clone_box().into_any().downcast::<Control>().ok()?;
            (!quic.is_closed()).then(|| control.has_had_timestamp())
        })
    };
    assert_eq!(after(true, true), [Some(true); 2]);
    assert_eq!(after(true, false), [Some(false); 2]);
    // A frame that was not agreed on is an error, as any unknown one is.
    assert_eq!(after(false, true), [None; 2]);
}
