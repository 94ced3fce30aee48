//! Linecards repair paths by themselves, while every control plane is paused.

use std::time::Duration;

use crate::support::{Lab, RING, network};

#[test]
fn a_stream_outlives_every_kind_of_cut() {
    let rest = "a-b b-c c-d d-e";
    let edges = format!("{rest} a-e b-e c-e");
    let lab = Lab::from_edges(&edges);
    lab.takes_shortest_paths(&edges);
    lab.tell("a b c d e", "pause");
    let mut stream = lab.stream("a", "e");
    let frames_sent = || ["a", "b", "c", "d", "e"].map(|it| lab.show("control", it)["frames_sent"].as_u64());
    let before = frames_sent().map(Option::unwrap);
    for cut in ["a e", "b e --silent", "c e --one-way"] {
        lab.cut(cut);
        stream.recovers();
    }
    assert_eq!(stream.path(), "a b c d e");
    assert_eq!(frames_sent(), before.map(Some));

    lab.tell("a b c d e", "resume");
    lab.takes_shortest_paths(rest);
}

#[test]
fn a_paused_destination_is_never_taken_for_lost() {
    let settings = "[network]\nhello_interval = \"300ms\"\nheartbeat_interval = \"100ms\"\n";
    let lab = Lab::from_toml(&format!("{settings}{}", network(RING)));
    lab.takes_shortest_paths(RING);
    let mut stream = lab.stream("a", "c");
    let miss_ten_heartbeats = || std::thread::sleep(Duration::from_secs(1));
    lab.tell("c", "pause");
    miss_ten_heartbeats();
    stream.lost_nothing();

    lab.cut("b c");
    stream.recovers();
    miss_ten_heartbeats();
    assert_eq!(stream.path(), "a e d c");
    lab.tell("c", "resume");
    lab.takes_shortest_paths("a-b c-d d-e e-a");
    stream.lost_nothing();
    assert_eq!(lab.drops("a b d e", "unreachable"), 0);
}
