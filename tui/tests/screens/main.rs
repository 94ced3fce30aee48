//! What the screen shows. After a change that is meant, run with `INSTA_UPDATE=always` and read the diff.

mod behaviour;
mod network;
mod session;

use insta::assert_snapshot;

use network::Network;
use session::Session;

#[test]
fn each_view_of_a_small_network_after_a_cut() {
    let mut session = Session::new(Network::small()).cut(1);
    for (name, key) in [("map", "1"), ("ports", "2"), ("destinations", "3"), ("events", "4")] {
        assert_snapshot!(name, session.after(key));
        assert_snapshot!(format!("{name}_wide"), session.screen(200, 50));
    }
    assert_snapshot!("help", session.after("?"));
}

#[test]
fn the_map_of_a_large_network() {
    let mut session = Session::new(Network::large()).cut(150);
    assert_snapshot!("large_map", session.after(""));
    assert_snapshot!("large_map_wide", session.screen(200, 50));
    assert_snapshot!("large_map_path_only", session.after("z"));
    assert_snapshot!("large_map_at_the_dead_link", session.after("/down\n\n"));
    assert_snapshot!("large_ports", session.after("2"));
    assert_snapshot!("large_destinations", session.after("3"));
}

#[test]
fn trees_are_told_apart_by_number() {
    let mut network = Network::small();
    network.map.scheme = "edst".to_owned();
    network.map.links.iter_mut().enumerate().skip(1).for_each(|(number, link)| link.tree = Some(number % 2));
    assert_snapshot!("trees", Session::new(network).after(""));
}
