//! The express path against the full steps.

use std::collections::BTreeSet;

use eddy_pipelines::ddc::{Direction, Priority, Reversal, Signalling, Stamp, Table};
use eddy_pipelines::forward::{BURST, Buffer, Exit, Forwarder, Frame, Instructions, Link, Verdict};
use eddy_pipelines::{Destination, LinkId, Mac};

use crate::support::*;

fn full_steps(forwarder: &mut Forwarder, from: LinkId, frame: &mut Buffer) -> Verdict {
    match from {
        HOSTS => forwarder.receive_from_host(from, frame),
        _ => forwarder.receive_from_link(from, frame),
    }
}

/// One of the things that can outdate a header that the express path remembers.
fn change(forwarder: &mut Forwarder, mut rng: fastrand::Rng) {
    let (link, to) = (LinkId(rng.u16(1..3)), Destination(2));
    match rng.u8(..7) {
        0 => forwarder.table.fail_link(link),
        1 => forwarder.table.hear(to, link, Stamp::from_bits(rng.u8(..2))),
        2 => forwarder.set_link(link, Link::new(MAC, Mac([rng.u8(..); 6]), rng.u16(1490..1510))),
        3 => forwarder.planned.iter_mut().for_each(|planned| planned.set_live(link, rng.u8(..3) > 0)),
        4 => forwarder.set_neighbor(NEAR.into(), rng.bool().then(|| Mac([rng.u8(..); 6]))),
        _ => {
            let other = if rng.u8(..4) == 0 { Direction::Out } else { Direction::In };
            let links = [(link, Direction::Out, Priority(0)), (LinkId(3 - link.0), other, Priority(0))];
            forwarder.table.install(to, links);
        }
    }
}

/// Twins get the same frames and changes, and only one has an express path. What they send comes back.
fn compare(new: impl Fn() -> Forwarder, instructions: Instructions) {
    let (mut quick, mut full, mut rng) = (new(), new(), fastrand::Rng::with_seed(1));
    quick.instructions = instructions;
    let (mut fresh, mut sent, mut taken) = (damaged_frames(120_000).into_iter(), Vec::new(), [0; 3]);
    for size in (0..=BURST).cycle().take(7000) {
        if rng.u8(..8) == 0 {
            let choices = rng.fork();
            change(&mut quick, choices.clone());
            change(&mut full, choices);
        }
        let from = LinkId(rng.u16(..3));
        let echoes =
            sent.split_off(if from == HOSTS { sent.len() } else { sent.len().saturating_sub(size / 2) });
        let mut theirs: Vec<Buffer> = echoes.into_iter().chain(fresh.by_ref()).take(size).collect();
        rng.shuffle(&mut theirs);
        let mut ours = theirs.clone();
        let departures = match from {
            HOSTS => quick.express_from_host(from, &mut &mut ours[..]),
            _ => quick.express_from_link(from, &mut &mut ours[..]),
        };
        let links: BTreeSet<_> = (0..size).map(|number| departures.link(number)).collect();
        assert_eq!(departures.common_link(), *links.first().filter(|_| links.len() == 1).unwrap_or(&None));

        let (express, rest): (Vec<_>, Vec<_>) = (0..size).partition(|&it| departures.link(it).is_some());
        taken[from.index()] += express.len();
        for number in express.into_iter().chain(rest) {
            let (ours, theirs) = (&mut ours[number], &mut theirs[number]);
            let verdict =
                departures.link(number).map_or_else(|| full_steps(&mut quick, from, ours), Verdict::Send);
            assert_eq!((verdict, ours.bytes()), (full_steps(&mut full, from, theirs), theirs.bytes()));
            sent.extend(matches!(verdict, Verdict::Send(LinkId(1..))).then(|| Buffer::new(ours.bytes())));
        }
    }
    let transitions = |forwarder: &Forwarder| forwarder.planned.as_ref().map(|it| it.transitions.get());
    assert_eq!((quick.table.counts(), transitions(&quick)), (full.table.counts(), transitions(&full)));
    assert!(taken.iter().all(|&count| count > 1000), "{taken:?}");
}

#[test]
fn either_kind_of_instructions_gives_the_bytes_of_the_full_steps() {
    let best = Instructions::detect();
    if matches!(best, Instructions::Portable) {
        eprintln!("SKIPPED: this processor has no AVX2, so only the portable path is tested");
    }
    for instructions in [Instructions::Portable, best] {
        compare(forwarder, instructions);
        for dscps in [1, u64::MAX] {
            compare(|| planned_for(dscps, Exit::Port(LinkId(1)), true), instructions);
            compare(|| planned_for(dscps, Exit::Fabric(LinkId(1)), false), instructions);
        }
    }
}

#[test]
fn the_express_path_shares_flows_as_the_full_steps_do() {
    for ways in [2, 3, 16, 17] {
        let mut forwarder = forwarder();
        forwarder.table = Table::new(3, 20, 7, Reversal::Full, Signalling::Eager);
        forwarder
            .table
            .install(Destination(2), (1..=ways).map(|link| (LinkId(link), Direction::Out, Priority(0))));
        (1..=ways).for_each(|link| forwarder.set_link(LinkId(link), Link::new(MAC, Mac([4; 6]), 1500)));
        let mut used = BTreeSet::new();
        for port in 0..=u8::MAX {
            let mut full = packet(FAR, 26, |ip| ip[21] = port);
            let mut quick = [full.clone()];
            if let Some(link) = forwarder.express_from_host(HOSTS, &mut &mut quick[..]).link(0) {
                assert_eq!(forwarder.receive_from_host(HOSTS, &mut full), Verdict::Send(link));
                used.insert(link);
            }
            assert_eq!(quick[0], full);
        }
        assert_eq!(used.len(), if ways <= 16 { ways.into() } else { 0 });
    }
}
