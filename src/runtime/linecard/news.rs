//! What a linecard tells the control plane, which must hear of every failure, and in order with the
//! rest. So each piece of news carries the state of the links.

use eddy_dpdk::Packet;
use eddy_pipelines::ddc::Outcome;
use eddy_pipelines::shares::Meter;
use eddy_pipelines::{DropReason, LinkId, LinkSet};

use super::Linecard;
use super::messages::{Item, MAX_BATCHES, NEWS_QUEUE, News};

impl Linecard {
    /// Obeys the orders in a batch, and sends it back with their outcomes.
    pub(super) fn obey_orders(&mut self, mut batch: Vec<Outcome>) {
        for outcome in &mut batch {
            *outcome = self.forwarder.table.obey(outcome.order);
        }
        self.tell(Item::Outcomes(batch));
    }

    pub(super) fn swap_meter(&mut self, empty: Box<Meter>) {
        let mut full = match &mut self.forwarder.shares {
            Some(shares) => shares.meter.replace(empty),
            None => Some(empty),
        };
        let mut counts = full.iter_mut().flat_map(|meter| &mut meter.links);
        for offered in self.links.iter_mut().map(|link| std::mem::take(&mut link.offered)) {
            counts.next().into_iter().for_each(|count| *count = offered);
        }
        self.tell(Item::Meter(full, self.now));
    }

    pub(super) fn pass_on_frame(&mut self, link: LinkId, packet: Packet) {
        if !self.links[link.index()].is_up() {
            self.drops.record(DropReason::LinkDown, &packet);
        } else if !self.links[link.index()].allowances.take_routing_frame() {
            self.drops.record(DropReason::RateLimited, &packet);
        } else if !self.tell(Item::Frame(link, packet)) {
            self.drops.count(DropReason::SlowPathBusy);
        }
    }

    /// Returns whether there was room. There always is for outcomes and a meter.
    pub(super) fn tell(&mut self, item: Item) -> bool {
        let room = if matches!(item, Item::Outcomes(_) | Item::Meter(..)) {
            NEWS_QUEUE
        } else {
            NEWS_QUEUE - MAX_BATCHES - 1
        };
        let is_up = |link: &LinkId| {
            self.links[link.index()].liveness.as_ref().is_some_and(|liveness| liveness.is_up())
        };
        let news = News { failed: self.untold_failures, up: self.link_ids().filter(is_up).collect(), item };
        let sent = self.channels.news.len() < room && self.channels.news.try_send(news).is_ok();
        if sent {
            (self.untold_failures, self.has_link_news) = (LinkSet::EMPTY, false);
        }
        sent
    }
}
