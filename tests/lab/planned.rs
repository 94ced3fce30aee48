//! Trees, static tables and DF-FI routes, on real routers.

use crate::support::{Lab, RING, network, with_second_linecard};

const COMPLETE: &str = "a-b a-c a-d b-c b-d c-d";

fn lab(scheme: &str, plan: &str, edges: &str) -> Lab {
    let text = format!("[network]\nscheme = \"{scheme}\"\n[plan]\n{plan}\n{}", network(edges));
    Lab::from_toml(&with_second_linecard(&text, "a:b"))
}

fn cut_last_link(lab: &Lab, path: &str) {
    lab.cut(&path[path.len() - 3..]);
}

#[test]
fn each_plan_survives_a_cut_without_ddc_and_goes_back_after_it() {
    for (scheme, plan, edges) in [
        ("edst", "", COMPLETE),
        ("edst", "tree_from = \"port\"\nlossless = true", COMPLETE),
        ("edst", "channels = 2", COMPLETE),
        ("static", "", RING),
        ("dffi", "lossless = true", COMPLETE),
    ] {
        let lab = lab(scheme, &format!("fallback = \"drop\"\n{plan}"), edges);
        let mut stream = lab.stream("a", "c");
        let path = stream.path();
        cut_last_link(&lab, &path);
        stream.recovers();
        assert_ne!(stream.path(), path, "{scheme} {plan}");
        lab.ping("c:lan", "198.18.1.2");
        lab.restore("");
        crate::support::wait_until("the first path is back", || stream.path() == path);
        assert_eq!(lab.drops("a b c d", "plan_exhausted"), 0, "{scheme} {plan}");
    }
}

#[test]
fn a_packet_that_runs_out_of_trees_goes_on_by_ddc() {
    // A ring has one spanning tree, so any cut on the path is one too many.
    let lab = lab("edst", "", RING);
    let mut stream = lab.stream("a", "c");
    cut_last_link(&lab, &stream.path());
    stream.recovers();
}

#[test]
fn without_the_fallback_only_the_planned_class_is_lost() {
    let lab = lab("edst", "fallback = \"drop\"\ndscp = [0]", RING);
    let path = lab.stream("a", "c").path();
    cut_last_link(&lab, &path);
    lab.ping("a:lan", "-Q 0x28 198.18.3.2");
    lab.error("lab exec a:lan ping -n -c 2 -i 0.2 -w 1 198.18.3.2");
    assert!(lab.drops("a b c d e", "plan_exhausted") > 0);
}
