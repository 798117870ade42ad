//! A download whose acknowledgements wait behind an upload, and the timestamps that show it.

use super::tests::{DOWNLOAD, UPLOAD, link, on, repaired};
use super::*;

fn asymmetric(upload: Traffic) -> Scenario {
    let links = [link(50.0, 40.0, 100.0), link(5.0, 40.0, 100.0)];
    Scenario { links, span: (8.0, 20.0), ..on(links[0], &[DOWNLOAD, upload]) }
}

#[test]
fn an_upload_does_not_starve_a_download() {
    for upload in [UPLOAD, Traffic { tunnel: None, ..UPLOAD }] {
        for scenario in (0..3).map(|seed| Scenario { seed, ..asymmetric(upload) }) {
            let other = scenario.without_control().run();
            for ours in [scenario.run(), repaired(scenario).run()] {
                assert!(ours.mbit[0] > 0.9 * other.mbit[0] && ours.mbit[1] > 2.0, "{ours:?} against {other:?}");
            }
        }
    }
}

#[test]
fn nor_does_another_devices_upload_that_has_filled_a_bloated_buffer() {
    let links = [link(20.0, 40.0, 1000.0), link(2.0, 40.0, 1000.0)];
    let scenario = repaired(Scenario { links, ..asymmetric(Traffic { tunnel: None, start: 0.0, ..UPLOAD }) });
    let (ours, other) = (scenario.mean_of(3), scenario.without_control().mean_of(3));
    assert!(ours.mbit[0] > 0.9 * other.mbit[0] && ours.ping_ms > 500.0, "{ours:?} against {other:?}");
}

/// Single runs fall to half of it, which is what timestamps are for.
#[test]
fn with_no_timestamps_the_download_keeps_up_on_average() {
    let scenario = repaired(Scenario { clock_rate: None, ..asymmetric(UPLOAD) });
    let (ours, other) = (scenario.mean_of(4), scenario.without_control().mean_of(4));
    assert!(ours.mbit[0] > 0.9 * other.mbit[0], "{ours:?} against {other:?}");
}

#[test]
fn a_clock_that_drifts_costs_no_rate_and_little_delay() {
    for clock_rate in [Some(0.9999), Some(1.0001)] {
        let outcome = Scenario { clock_rate, span: (40.0, 70.0), ..on(link(20.0, 4.0, 500.0), &[DOWNLOAD]) }.run();
        assert!(outcome.mbit[0] > 18.5 && outcome.ping_ms < 25.0, "{clock_rate:?}: {outcome:?}");
    }
}

#[test]
fn a_clock_that_is_plainly_wrong_neither_stops_the_tunnel_nor_floods_the_link() {
    for clock_rate in [Some(0.0), Some(0.5), Some(8.0), Some(1e12)] {
        let outcome = repaired(Scenario { clock_rate, ..on(link(50.0, 40.0, 100.0), &[DOWNLOAD]) }).run();
        assert!(outcome.mbit[0] > 25.0 && outcome.overflow < 0.02, "{clock_rate:?}: {outcome:?}");
    }
}
