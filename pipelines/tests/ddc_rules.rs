//! The rules of the DDC step, one at a time, on a linecard with three links.

use eddy_pipelines::ddc::Direction::{In, Out};
use eddy_pipelines::ddc::{Direction, Hop, Priority, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::wire::Flow;
use eddy_pipelines::{Destination, DropReason, LinkId};

const TO: Destination = Destination(0);
const LINK: [LinkId; 3] = [LinkId(0), LinkId(1), LinkId(2)];

/// Lower links have better priorities.
fn table(directions: [Direction; 3], reversal: Reversal, signalling: Signalling) -> Table {
    let mut table = Table::new(1, 3, 0, reversal, signalling);
    table.install(
        TO,
        LINK.into_iter().zip(directions).map(|(link, way)| (link, way, Priority(link.0.into()))),
    );
    table
}

fn seq(bit: bool) -> Stamp {
    Stamp::new(bit, false, false)
}

fn arrive(table: &mut Table, link: usize, bit: bool) -> Hop {
    table.forward(TO, LINK[link], seq(bit), Flow::default()).unwrap()
}

fn directions(table: &Table) -> [Option<Direction>; 3] {
    LINK.map(|link| table.directions(TO).direction(link))
}

#[test]
fn a_packet_on_an_out_link_bounces_only_if_its_bit_is_unchanged() {
    let mut table = table([Out, Out, In], Reversal::Partial, Signalling::Lazy);
    assert_eq!(arrive(&mut table, 1, false), Hop { link: LINK[1], stamp: seq(false) });
    assert_eq!(arrive(&mut table, 1, true), Hop { link: LINK[0], stamp: seq(false) });
    assert_eq!(directions(&table), [Some(Out), Some(In), Some(In)]);
}

#[test]
fn a_partial_reversal_spares_the_link_that_a_neighbour_turned() {
    for (reversal, spared) in [(Reversal::Partial, In), (Reversal::Full, Out)] {
        let mut table = table([Out, In, In], reversal, Signalling::Lazy);
        assert_eq!(arrive(&mut table, 0, true).stamp, seq(true));
        assert_eq!(directions(&table), [Some(spared), Some(Out), Some(Out)]);
    }
}

#[test]
fn a_failed_link_leaves_the_links_to_reverse() {
    let mut table = table([Out, Out, In], Reversal::Partial, Signalling::Lazy);
    table.fail_link(LINK[2]);
    table.fail_link(LINK[0]);
    assert_eq!(arrive(&mut table, 1, true), Hop { link: LINK[1], stamp: seq(true) });
    table.fail_link(LINK[1]);
    assert_eq!(table.originate(TO, Flow::default()), Err(DropReason::NoLink));
}

#[test]
fn an_impossible_bit_is_counted_and_the_packet_goes_on() {
    let mut table = table([Out, In, In], Reversal::Full, Signalling::Eager);
    assert_eq!(arrive(&mut table, 1, true).link, LINK[0]);
    assert_eq!(table.counts().unexpected_stamps, 1);
}

#[test]
fn only_eager_signalling_reverses_without_a_packet() {
    for (signalling, signals) in
        [(Signalling::Lazy, [0, 0]), (Signalling::Proactive, [0, 2]), (Signalling::Eager, [2, 0])]
    {
        let mut table = table([Out, In, In], Reversal::Full, signalling);
        let count = |table: &mut Table| table.next_signals().map_or(0, |(_, links)| links.len());
        table.fail_link(LINK[0]);
        let at_the_failure = count(&mut table);
        table.originate(TO, Flow::default()).unwrap();
        assert_eq!([at_the_failure, count(&mut table)], signals, "{signalling:?}");
    }
}

#[test]
fn signals_stop_where_the_destination_is_cut_off() {
    let mut pair = [[Out, In, In], [In, Out, In]].map(|ways| table(ways, Reversal::Full, Signalling::Eager));
    for table in &mut pair {
        table.fail_link(LINK[0]);
        table.fail_link(LINK[2]);
    }
    let signals = (0..1000).take_while(|turn| {
        let signalled = pair[turn % 2].next_signals().is_some();
        let stamp = pair[turn % 2].directions(TO).stamp(LINK[1]);
        pair[1 - turn % 2].hear(TO, LINK[1], stamp);
        signalled
    });
    assert_eq!(signals.count(), 128);
}

#[test]
fn two_tiers_of_equal_links_share_flows_evenly() {
    let mut tiers = [1, 2].map(|salt| {
        let mut table: Table = Table::new(1, 3, salt, Reversal::Full, Signalling::Eager);
        table.install(TO, LINK.map(|link| (link, Out, Priority(1))));
        table
    });
    let mut paths = [0; 9];
    for flow in (0..90_000).map(Flow::hash) {
        let [first, second] = tiers.each_mut().map(|table| table.originate(TO, flow).unwrap().link.index());
        paths[3 * first + second] += 1;
    }
    assert!(paths.iter().all(|count| (9300..10_700).contains(count)), "{paths:?}");
}
