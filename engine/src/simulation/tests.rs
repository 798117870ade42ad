//! The links that have been hard for the controller, each with repair off and on.

use super::*;

pub const DOWNLOAD: Traffic =
    Traffic { kind: Kind::Cubic, direction: DOWN, tunnel: Some(0), start: 1.0, end: f64::MAX };
pub const UPLOAD: Traffic = Traffic { direction: UP, ..DOWNLOAD };
pub const NEIGHBOUR: Traffic = Traffic { tunnel: None, ..DOWNLOAD };
const PING: Traffic = Traffic { kind: Kind::Ping, ..DOWNLOAD };
const FLOOD: Traffic = Traffic { kind: Kind::Flood { mbit: 100.0 }, ..DOWNLOAD };

pub fn link(mbit: f64, round_trip_ms: f64, buffer_ms: f64) -> Shape {
    Shape { mbit, round_trip_ms, buffer_ms, jitter: Pausing { per_second: 20.0, mean_ms: 0.7 }, ..Shape::default() }
}

/// Adds a ping through the tunnel.
pub fn on(shape: Shape, traffic: &[Traffic]) -> Scenario {
    let traffic = [traffic, &[PING]].concat();
    let (links, pausing, span) = ([shape; 2], Pausing::default(), (3.0, 18.0));
    Scenario {
        links,
        change: None,
        traffic,
        repairs: false,
        is_controlled: true,
        pausing,
        ack_every: 2,
        clock_rate: Some(1.000_05),
        span,
        seed: 1,
    }
}

pub fn repaired(scenario: Scenario) -> Scenario {
    Scenario { repairs: true, ..scenario }
}

fn with_and_without_repair(scenario: Scenario) -> [Outcome; 2] {
    [scenario.run(), repaired(scenario).run()]
}

#[test]
fn keeps_up_with_a_tunnel_that_has_no_congestion_control() {
    let plain = link(50.0, 40.0, 100.0);
    for shape in [
        link(2.0, 40.0, 300.0),
        link(20.0, 600.0, 600.0),
        link(100.0, 200.0, 200.0),
        link(200.0, 2.0, 20.0),
        link(50.0, 40.0, 3.0),
        Shape { bunch_ms: 20.0, ..plain },
        Shape { bunch_ms: 20.0, bunches_first: true, ..plain },
        Shape { slow_mbit: Some(10.0), ..plain },
    ] {
        let scenario = on(shape, &[DOWNLOAD]);
        let other = scenario.without_control().run().mbit[0];
        for ours in with_and_without_repair(scenario) {
            assert!(ours.mbit[0] > 0.9 * other, "{shape:?}: {ours:?} against {other}");
        }
    }
}

#[test]
fn keeps_a_bloated_buffer_nearly_empty() {
    for traffic in [DOWNLOAD, Traffic { kind: Kind::Bbr, ..DOWNLOAD }, FLOOD] {
        let scenario = on(link(50.0, 40.0, 500.0), &[traffic]);
        assert!(scenario.without_control().run().ping_ms > 65.0);
        for ours in with_and_without_repair(scenario) {
            assert!(ours.mbit[0] > 46.0 && ours.ping_ms < 57.0, "{traffic:?}: {ours:?}");
        }
    }
}

#[test]
fn shares_evenly_with_a_cubic_neighbour_whoever_came_first() {
    for buffer_ms in [10.0, 40.0, 250.0] {
        for (ours, theirs) in [(1.0_f64, 1.0), (4.0, 1.0), (1.0, 4.0)] {
            let traffic = [Traffic { start: ours, ..DOWNLOAD }, Traffic { start: theirs, ..NEIGHBOUR }];
            // Cubic leaves slow start at once in so long a queue, and then takes this long to grow to half of it.
            let from = ours.max(theirs) + if buffer_ms > 100.0 && ours > theirs { 15.0 } else { 2.0 };
            let scenario = Scenario { span: (from, from + 12.0), ..on(link(50.0, 20.0, buffer_ms), &traffic) };
            let runs = if from > 10.0 { 4 } else { 1 };
            let (plain, repaired) = (scenario.mean_of(runs).share(), repaired(scenario.clone()).run().share());
            // Without repair the flow inside backs off for each loss, and no tunnel can make it take more than that leaves.
            let least = (0.6 * scenario.without_control().mean_of(runs).share()).min(0.35);
            let is_even = (0.35..0.65).contains(&repaired) && (least..0.65).contains(&plain);
            assert!(is_even, "{buffer_ms} ms, {ours} and {theirs}: {repaired} with repair and {plain} without");
        }
    }
}

#[test]
fn a_flood_leaves_a_neighbour_its_share() {
    let scenario = on(link(20.0, 20.0, 60.0), &[FLOOD, NEIGHBOUR]);
    assert!(scenario.without_control().run().share() > 0.9);
    assert!(scenario.run().share() < 0.65, "{:?}", scenario.run());
}

#[test]
fn two_tunnels_share_evenly() {
    for buffer_ms in [10.0, 40.0, 250.0] {
        let traffic = [DOWNLOAD, Traffic { tunnel: Some(1), start: 4.0, ..DOWNLOAD }];
        for outcome in
            with_and_without_repair(Scenario { span: (8.0, 24.0), ..on(link(50.0, 20.0, buffer_ms), &traffic) })
        {
            assert!((0.4..0.6).contains(&outcome.share()), "{buffer_ms} ms: {outcome:?}");
        }
    }
}

#[test]
fn empties_the_buffer_when_the_neighbour_has_gone() {
    let scenario = on(link(50.0, 20.0, 250.0), &[DOWNLOAD, Traffic { end: 10.0, ..NEIGHBOUR }]);
    assert!(Scenario { span: (7.0, 10.0), ..scenario.clone() }.run().ping_ms > 100.0);
    for outcome in with_and_without_repair(Scenario { span: (15.0, 20.0), ..scenario }) {
        assert!(outcome.mbit[0] > 45.0 && outcome.ping_ms < 37.0, "{outcome:?}");
    }
}

#[test]
fn a_policer_drops_little() {
    for bytes in [30e3, 500e3] {
        let shape = Shape { policer_bytes: Some(bytes), ..link(20.0, 40.0, 0.0) };
        // Most is lost when the bucket first runs out, which counts here for the download as it does in the benchmark.
        for (traffic, from) in [(DOWNLOAD, 1.0), (FLOOD, 3.0)] {
            let outcome = repaired(Scenario { span: (from, 15.0), ..on(shape, &[traffic]) }).run();
            assert!(outcome.overflow < 0.05 && outcome.mbit[0] > 15.0, "{bytes}, {traffic:?}: {outcome:?}");
        }
    }
}

#[test]
fn a_policer_on_a_short_path_drops_little() {
    for (mbit, round_trip_ms) in [(5.0, 5.0), (10.0, 10.0), (20.0, 2.0)] {
        let shape = Shape { policer_bytes: Some(100e3), ..link(mbit, round_trip_ms, 0.0) };
        let outcome = repaired(on(shape, &[DOWNLOAD])).run();
        assert!(outcome.overflow < 0.05 && outcome.mbit[0] > 0.9 * mbit, "{shape:?}: {outcome:?}");
    }
}

#[test]
fn random_loss_does_not_slow_it() {
    for (loss, least_mbit) in [(0.001, 42.0), (0.01, 42.0), (0.05, 33.0)] {
        let shape = Shape { loss, ..link(50.0, 40.0, 40.0) };
        for scenario in [repaired(on(shape, &[DOWNLOAD])), on(shape, &[FLOOD])] {
            let outcome = scenario.run();
            assert!(outcome.mbit[0] > least_mbit, "{scenario:?}: {outcome:?}");
        }
    }
}

#[test]
fn follows_a_path_that_changes_within_four_seconds() {
    let plain = link(50.0, 40.0, 500.0);
    for other in [link(10.0, 40.0, 500.0), link(200.0, 40.0, 500.0), link(50.0, 5.0, 500.0)] {
        for (before, after) in [(plain, other), (other, plain)] {
            let flood = Traffic { kind: Kind::Flood { mbit: 1.2 * before.mbit.max(after.mbit) }, ..DOWNLOAD };
            let outcome = Scenario { change: Some((4.0, [after; 2])), span: (8.0, 12.0), ..on(before, &[flood]) }.run();
            let is_good = outcome.mbit[0] > 0.85 * after.mbit && outcome.ping_ms < 2.0 * after.round_trip_ms + 10.0;
            assert!(is_good, "{before:?} to {after:?}: {outcome:?}");
        }
    }
}
