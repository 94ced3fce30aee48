//! Trees, static tables and DF-FI, by the router's own rules.

use eddy_pipelines::rules::Cursor;
use eddy_pipelines::wire::Flow;
use eddy_pipelines::{Destination, DropReason, LinkId};

use crate::sim::playbook::{Label, Origin, Playbook, Tables};
use crate::sim::scheme::{Scheme, Turn};
use crate::sim::wiring::End;
use crate::sim::{Routes, Wiring};

pub struct Planned<'a, F> {
    wiring: &'a Wiring,
    destinations: &'a [Routes],
    tables: Tables<'a>,
    /// Takes the packets that run out of steps.
    fallback: Option<F>,
    first_stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// It goes by the fallback until that is stuck.
    BeforeBackup,
    OnPlan,
    FallenBack,
}

pub struct Header<H> {
    label: Label,
    /// Set while the packet crosses the fabric.
    cursor: Option<Cursor>,
    stage: Stage,
    fallback: Option<H>,
}

impl<'a, F: Scheme> Planned<'a, F> {
    pub fn new(wiring: &'a Wiring, to: &'a [Routes], playbook: &'a Playbook, fallback: Option<F>) -> Self {
        Self {
            wiring,
            destinations: to,
            tables: Tables::new(wiring, playbook),
            fallback,
            first_stage: Stage::OnPlan,
        }
    }

    pub fn only_for_backups(self) -> Self {
        Self { first_stage: Stage::BeforeBackup, ..self }
    }

    /// The number of a link, unless it is part of a fabric.
    fn number(&self, turn: &Turn<Self>, link: LinkId) -> Option<usize> {
        self.wiring.across(End { linecard: turn.linecard, link }).1
    }

    fn follow_plan(
        &mut self,
        turn: &mut Turn<Self>,
        from: Option<LinkId>,
        header: &mut Header<F::Header>,
    ) -> Option<LinkId> {
        let (origin, tried) = match (header.cursor.take(), from.and_then(|link| self.number(turn, link))) {
            (Some(cursor), _) => (Origin::Fabric(cursor), cursor.position),
            (None, Some(link)) => (Origin::Link(link), 0),
            (None, None) => (Origin::Host, 0),
        };
        let (step, cursor) = self.tables.choose(turn.linecard, origin, header.label)?;
        if self.first_stage == Stage::BeforeBackup && cursor.position > 0 && header.label.hops > 0 {
            return None;
        }
        if cursor.position > tried {
            turn.remark = Some("takes a backup");
        }
        let linecards = &self.wiring.linecards;
        let here = &linecards[turn.linecard];
        let [a, b] = self.wiring.ends[self.wiring.adjacent[here.router][usize::from(step.port)].link];
        let exit = if linecards[a.linecard].router == here.router { a } else { b };
        if exit.linecard == turn.linecard {
            header.label = header.label.after(step);
            return Some(exit.link);
        }
        header.cursor = Some(cursor);
        Some(self.wiring.chassis[here.router].fabric_link(here.slot, linecards[exit.linecard].slot))
    }

    /// Gives the linecard's turn to the fallback, if there is one.
    fn lend<T>(&mut self, turn: &mut Turn<Self>, act: impl FnOnce(&mut F, &mut Turn<F>) -> T) -> Option<T> {
        let mut lent = Turn::new(turn.linecard, turn.now);
        let result = act(self.fallback.as_mut()?, &mut lent);
        turn.remark = turn.remark.or(lent.remark);
        turn.messages.append(&mut lent.messages);
        turn.timers.append(&mut lent.timers);
        Some(result)
    }
}

impl<F: Scheme> Scheme for Planned<'_, F> {
    type Header = Header<F::Header>;
    type Message = F::Message;
    type Timer = F::Timer;

    fn header(&self, destination: Destination, flow: Flow) -> Self::Header {
        let label = Label::new(self.destinations[destination.index()].destination, flow);
        let fallback = self.fallback.as_ref().map(|fallback| fallback.header(destination, flow));
        Header { label, cursor: None, stage: self.first_stage, fallback }
    }

    fn forward(
        &mut self,
        turn: &mut Turn<Self>,
        mut from: Option<LinkId>,
        header: &mut Self::Header,
    ) -> Result<LinkId, DropReason> {
        if let Some(inner) = header.fallback.as_ref().filter(|_| header.stage == Stage::BeforeBackup)
            && self.lend(turn, |fallback, turn| fallback.is_stuck(turn, from, inner)) == Some(true)
        {
            (header.stage, from, turn.remark) = (Stage::OnPlan, None, Some("takes a backup"));
        }
        if header.stage == Stage::OnPlan {
            if let Some(link) = self.follow_plan(turn, from, header) {
                return Ok(link);
            }
            // To the fallback, the packet enters the network here.
            (header.stage, from) = (Stage::FallenBack, None);
            turn.remark = self.fallback.as_ref().map(|_| "falls back to DDC");
        }
        let header = header.fallback.as_mut();
        header
            .and_then(|header| self.lend(turn, |fallback, turn| fallback.forward(turn, from, header)))
            .unwrap_or(Err(DropReason::PlanExhausted))
    }

    fn link_failed(&mut self, turn: &mut Turn<Self>, link: LinkId) {
        if let Some(number) = self.number(turn, link) {
            self.tables.fail(turn.linecard, number);
        }
        self.lend(turn, |fallback, turn| fallback.link_failed(turn, link));
    }

    fn receive(&mut self, turn: &mut Turn<Self>, link: LinkId, message: Self::Message) {
        self.lend(turn, |fallback, turn| fallback.receive(turn, link, message));
    }

    fn wake(&mut self, turn: &mut Turn<Self>, timer: Self::Timer) {
        self.lend(turn, |fallback, turn| fallback.wake(turn, timer));
    }

    fn touched(&self) -> u64 {
        self.fallback.as_ref().map_or(0, F::touched)
    }

    fn reversals(&self) -> u64 {
        self.fallback.as_ref().map_or(0, F::reversals)
    }
}
