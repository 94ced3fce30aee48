//! A model checker for reversal and AEO. docs/verification.md says what it proves.

mod delivery;
mod events;
mod fingerprint;
mod graph;
mod model;
mod properties;
mod search;
mod state;
mod teeth;

use eddy_pipelines::ddc::{Reversal, Signalling};

use graph::Graph;
use model::{Aeos, Bounds, Model};
use state::{ANY, Budget};

const K4: &str = "0-1 0-2 0-3 1-2 1-3 2-3";

/// The budget is of failures, recoveries, AEOs and mishaps.
fn bounds(aeos: Aeos, packets: usize, [failures, recoveries, count, mishaps]: [u8; 4]) -> Bounds {
    Bounds { aeos, packets, budget: Budget { failures, recoveries, aeos: count, mishaps } }
}

/// Searches each graph under both kinds of reversal, with lazy and with eager signalling. Eager
/// runs have one packet fewer: their signals carry the news, and multiply the states.
fn check(graphs: &[Graph], bounds: Bounds) {
    let (mut states, mut delivery_states) = (0, 0);
    let eager = Bounds { packets: bounds.packets - 1, ..bounds };
    for graph in graphs {
        for reversal in [Reversal::Partial, Reversal::Full] {
            for (signalling, bounds) in [(Signalling::Lazy, bounds), (Signalling::Eager, eager)] {
                let explored = search::search(&mut Model::new(graph.clone(), bounds, reversal, signalling))
                    .unwrap_or_else(|found| panic!("{reversal:?}, {signalling:?}, {bounds:?}:\n{found}"));
                states += explored.states;
                delivery_states += explored.delivery_states;
            }
        }
    }
    println!("{} graphs: {states} states, and {delivery_states} for delivery", graphs.len());
}

fn up_to_three_nodes() -> Vec<Graph> {
    [Graph::all(2), Graph::all(3)].concat()
}

#[test]
fn three_nodes_without_bounds() {
    check(&up_to_three_nodes(), bounds(Aeos::Atomic, 2, [ANY, ANY, ANY, 0]));
}

#[test]
fn three_nodes_with_two_aeos() {
    check(&up_to_three_nodes(), bounds(Aeos::Messages, 1, [1, 1, 2, 0]));
}

#[test]
fn three_nodes_with_a_mishap() {
    check(&up_to_three_nodes(), bounds(Aeos::Messages, 1, [1, 0, 1, 1]));
}

#[test]
fn three_nodes_with_delayed_orders() {
    check(&up_to_three_nodes(), bounds(Aeos::DelayedOrders, 1, [1, 0, 1, 0]));
}

#[test]
fn four_nodes_with_two_packets() {
    check(&Graph::all(4), bounds(Aeos::Atomic, 2, [2, 0, 0, 0]));
}

#[test]
fn four_nodes_with_two_failures() {
    check(&Graph::all(4), bounds(Aeos::Atomic, 1, [2, 0, 1, 0]));
}

#[test]
fn four_nodes_with_a_recovery() {
    check(&Graph::all(4), bounds(Aeos::Atomic, 1, [1, 1, 2, 0]));
}

#[test]
fn a_triangle_on_a_stalk_message_by_message() {
    check(&[Graph::parse("0-1 1-2 1-3 2-3")], bounds(Aeos::Messages, 1, [1, 0, 1, 0]));
}

#[test]
fn a_ring_and_a_house_of_five_nodes() {
    check(
        &["0-1 0-2 1-3 2-4 3-4", "0-1 0-2 1-2 1-3 2-4 3-4"].map(Graph::parse),
        bounds(Aeos::Atomic, 1, [2, 0, 1, 0]),
    );
}

#[test]
#[ignore = "millions of states"]
fn deep_four_nodes_message_by_message() {
    check(&Graph::all(4), bounds(Aeos::Messages, 1, [1, 0, 1, 0]));
}

#[test]
#[ignore = "millions of states"]
fn deep_four_nodes_with_two_failures_and_a_recovery() {
    check(&Graph::all(4), bounds(Aeos::Atomic, 1, [2, 1, 1, 0]));
}

#[test]
#[ignore = "millions of states"]
fn deep_three_nodes_with_two_aeos_and_a_mishap() {
    check(&up_to_three_nodes(), bounds(Aeos::Messages, 1, [1, 0, 2, 1]));
}

#[test]
#[ignore = "millions of states"]
fn deep_five_nodes() {
    check(&Graph::all(5), bounds(Aeos::Atomic, 1, [1, 0, 1, 0]));
}
