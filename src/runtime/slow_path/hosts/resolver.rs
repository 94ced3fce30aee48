//! Which neighbours are known, which are being asked for, and the packets that wait for an answer.
//! It does no I/O, and the caller brings the time.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use eddy_pipelines::Mac;
use eddy_pipelines::tables::Neighbors;

pub const MAX_HELD: usize = 512;
const MAX_HELD_FOR_ONE: usize = 128;
/// Beyond this, the oldest question is given up, so a sweep cannot keep a real host from being asked.
const MAX_UNANSWERED: usize = 256;
const ASKS: u8 = 3;
const ASK_INTERVAL: Duration = Duration::from_secs(1);
/// An entry stays in use while it is checked again, so a refresh loses nothing.
const REFRESH_AFTER: Duration = Duration::from_secs(30);
/// For a gateway whose traffic could go another way.
const REFRESH_WATCHED_AFTER: Duration = Duration::from_secs(2);

#[derive(Debug, PartialEq, Eq)]
pub enum Action<P> {
    /// Send a request to this MAC address, or else to everyone.
    Ask(Option<Mac>),
    /// Tell the linecards.
    Set(Option<Mac>),
    /// The packet can go now.
    Release(P),
    /// Nobody answered for this packet.
    GiveUp(P),
    /// A packet was dropped because too many were waiting.
    Overflow,
    /// A host answered, and there is no room for it.
    Full,
}

struct Entry<P> {
    mac: Option<Mac>,
    held: Vec<P>,
    asks: u8,
    deadline: Duration,
}

pub struct Resolver<P> {
    /// The file's own entries, which nothing on the wire can change.
    fixed: HashMap<IpAddr, Mac>,
    /// These are asked for with or without traffic, and never given up.
    watched: HashSet<IpAddr>,
    entries: HashMap<IpAddr, Entry<P>>,
    deadlines: BTreeSet<(Duration, IpAddr)>,
    /// The entries with no MAC address that are not watched, oldest first.
    unanswered: VecDeque<IpAddr>,
    held: usize,
    actions: VecDeque<(IpAddr, Action<P>)>,
}

impl<P> Default for Resolver<P> {
    fn default() -> Self {
        Self {
            fixed: HashMap::new(),
            watched: HashSet::new(),
            entries: HashMap::new(),
            deadlines: BTreeSet::new(),
            unanswered: VecDeque::new(),
            held: 0,
            actions: VecDeque::new(),
        }
    }
}

impl<P> Resolver<P> {
    /// Takes what the file says.
    pub fn configure(
        &mut self,
        fixed: impl Iterator<Item = (IpAddr, Mac)>,
        watched: impl Iterator<Item = IpAddr>,
        now: Duration,
    ) {
        let before = std::mem::replace(&mut self.fixed, fixed.collect());
        for (address, mac) in self.fixed.clone() {
            if before.get(&address) != Some(&mac) {
                let held = self.remove(address).map(|entry| entry.held).unwrap_or_default();
                self.actions.push_back((address, Action::Set(Some(mac))));
                self.actions.extend(held.into_iter().map(|packet| (address, Action::Release(packet))));
            }
        }
        // An entry that the file no longer has stays in use while it is checked.
        for (address, mac) in before {
            if !self.fixed.contains_key(&address) {
                self.insert(address, Entry { mac: Some(mac), held: Vec::new(), asks: 0, deadline: now });
            }
        }
        self.watched = watched.filter(|address| !self.fixed.contains_key(address)).collect();
        self.unanswered.retain(|address| !self.watched.contains(address));
        for address in self.watched.clone() {
            let entry =
                self.remove(address).unwrap_or(Entry { mac: None, held: Vec::new(), asks: 0, deadline: now });
            self.insert(address, Entry { deadline: now, ..entry });
        }
    }

    pub fn tell_again(&mut self) {
        let known = self.entries.iter().filter(|(_, entry)| entry.mac.is_some());
        self.actions.extend(known.map(|(&address, entry)| (address, Action::Set(entry.mac))));
    }

    pub fn mac(&self, address: IpAddr) -> Option<Mac> {
        self.entries.get(&address)?.mac
    }

    pub fn next_action(&mut self) -> Option<(IpAddr, Action<P>)> {
        self.actions.pop_front()
    }

    /// Takes a packet whose next hop the linecard did not know.
    pub fn hold(&mut self, address: IpAddr, packet: P, now: Duration) {
        if self.fixed.contains_key(&address) {
            return self.actions.push_back((address, Action::Release(packet)));
        }
        if !self.entries.contains_key(&address) {
            if let Some(&oldest) = self.unanswered.front().filter(|_| self.unanswered.len() >= MAX_UNANSWERED)
            {
                // Its host has had no time to answer, so the source is not told that it is unreachable.
                let held = self.remove(oldest).map(|entry| entry.held).unwrap_or_default();
                self.actions.extend(held.iter().map(|_| (oldest, Action::Overflow)));
            }
            self.unanswered.push_back(address);
            self.insert(
                address,
                Entry { mac: None, held: Vec::new(), asks: 1, deadline: now + ASK_INTERVAL },
            );
            self.actions.push_back((address, Action::Ask(None)));
        }
        match self.entries.get_mut(&address) {
            // The answer came while this packet was on its way here.
            Some(Entry { mac: Some(_), .. }) => self.actions.push_back((address, Action::Release(packet))),
            Some(entry) if entry.held.len() < MAX_HELD_FOR_ONE && self.held < MAX_HELD => {
                entry.held.push(packet);
                self.held += 1;
            }
            _ => self.actions.push_back((address, Action::Overflow)),
        }
    }

    /// Takes the sender of a message. As in RFC 826, only one for this router makes a new entry.
    pub fn learn(&mut self, address: IpAddr, mac: Mac, is_for_router: bool, now: Duration) {
        let known = self.entries.get(&address).map(|entry| entry.mac);
        let is_watched = self.watched.contains(&address);
        let taken = self.fixed.len() + self.entries.len() - self.unanswered.len();
        let is_full = taken >= Neighbors::CAPACITY && !is_watched;
        if self.fixed.contains_key(&address) || (known.is_none() && !is_for_router) {
            return;
        }
        if known.flatten().is_none() && is_full {
            return self.actions.push_back((address, Action::Full));
        }
        let held = self.remove(address).map(|entry| entry.held).unwrap_or_default();
        let deadline = now + if is_watched { REFRESH_WATCHED_AFTER } else { REFRESH_AFTER };
        self.insert(address, Entry { mac: Some(mac), held: Vec::new(), asks: 0, deadline });
        if known != Some(Some(mac)) {
            self.actions.push_back((address, Action::Set(Some(mac))));
        }
        self.actions.extend(held.into_iter().map(|packet| (address, Action::Release(packet))));
    }

    pub fn tick(&mut self, now: Duration) {
        while let Some(&(_, address)) = self.deadlines.first().filter(|(deadline, _)| *deadline <= now) {
            let Some(entry) = self.entries.get_mut(&address).filter(|entry| entry.asks < ASKS) else {
                self.forget(address);
                if self.watched.contains(&address) {
                    self.insert(address, Entry { mac: None, held: Vec::new(), asks: 0, deadline: now });
                }
                continue;
            };
            // Only the first check is private, since the host may have a new MAC address.
            let to = entry.mac.filter(|_| entry.asks == 0);
            entry.asks += 1;
            entry.deadline = now + ASK_INTERVAL;
            self.deadlines.pop_first();
            self.deadlines.insert((entry.deadline, address));
            self.actions.push_back((address, Action::Ask(to)));
        }
    }

    fn forget(&mut self, address: IpAddr) {
        let Some(entry) = self.remove(address) else { return };
        self.actions.extend(entry.mac.map(|_| (address, Action::Set(None))));
        self.actions.extend(entry.held.into_iter().map(|packet| (address, Action::GiveUp(packet))));
    }

    fn insert(&mut self, address: IpAddr, entry: Entry<P>) {
        self.held += entry.held.len();
        self.deadlines.insert((entry.deadline, address));
        self.entries.insert(address, entry);
    }

    fn remove(&mut self, address: IpAddr) -> Option<Entry<P>> {
        let entry = self.entries.remove(&address)?;
        self.deadlines.remove(&(entry.deadline, address));
        if entry.mac.is_none() {
            self.unanswered.retain(|&other| other != address);
        }
        self.held -= entry.held.len();
        Some(entry)
    }
}

#[cfg(test)]
mod tests {
    use Action::*;

    use super::*;

    const HOST: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(10, 1, 0, 1));
    const MAC: Mac = Mac([2; 6]);

    fn actions(resolver: &mut Resolver<u32>) -> Vec<Action<u32>> {
        std::iter::from_fn(|| resolver.next_action()).map(|(_, action)| action).collect()
    }

    #[test]
    fn packets_wait_for_the_answer_and_the_entry_ages_without_a_gap() {
        let mut resolver = Resolver::default();
        resolver.hold(HOST, 1, Duration::ZERO);
        resolver.hold(HOST, 2, Duration::ZERO);
        resolver.learn(HOST, MAC, true, Duration::ZERO);
        assert_eq!(actions(&mut resolver), [Ask(None), Set(Some(MAC)), Release(1), Release(2)]);
        resolver.tick(REFRESH_AFTER);
        resolver.learn(HOST, MAC, true, REFRESH_AFTER);
        assert_eq!(actions(&mut resolver), [Ask(Some(MAC))]);
        (0..100).for_each(|second| resolver.tick(REFRESH_AFTER + Duration::from_secs(second)));
        assert_eq!(actions(&mut resolver), [Ask(Some(MAC)), Ask(None), Ask(None), Set(None)]);
    }

    #[test]
    fn a_sweep_is_bounded_and_a_real_host_still_resolves() {
        let mut resolver = Resolver::default();
        (0..65_536)
            .for_each(|host| resolver.hold(IpAddr::V4((0x0a00_0000 + host).into()), host, Duration::ZERO));
        assert_eq!((resolver.entries.len(), resolver.held), (MAX_UNANSWERED, MAX_UNANSWERED));
        resolver.hold(HOST, 7, Duration::ZERO);
        resolver.learn(HOST, MAC, true, Duration::ZERO);
        let actions = actions(&mut resolver);
        assert!(actions.ends_with(&[Set(Some(MAC)), Release(7)]));
        assert!(!actions.iter().any(|action| matches!(action, GiveUp(_))));
        (0..4).for_each(|second| resolver.tick(Duration::from_secs(second)));
        assert_eq!((resolver.entries.len(), resolver.held), (1, 0));
    }

    #[test]
    fn a_full_table_refuses_new_hosts_and_still_follows_known_ones() {
        let mut resolver = Resolver::default();
        let host = |number: usize| IpAddr::V4((number as u32).into());
        (0..Neighbors::CAPACITY).for_each(|it| resolver.learn(host(it), MAC, true, Duration::ZERO));
        assert!(!actions(&mut resolver).contains(&Full));
        resolver.learn(HOST, MAC, true, Duration::ZERO);
        resolver.learn(host(7), Mac([4; 6]), true, Duration::ZERO);
        assert_eq!(actions(&mut resolver), [Full, Set(Some(Mac([4; 6])))]);
    }

    #[test]
    fn a_watched_gateway_is_missed_soon_and_asked_for_until_it_is_back() {
        let mut resolver = Resolver::default();
        resolver.configure([].into_iter(), [HOST].into_iter(), Duration::ZERO);
        resolver.tick(Duration::ZERO);
        resolver.learn(HOST, MAC, true, Duration::ZERO);
        assert_eq!(actions(&mut resolver), [Ask(None), Set(Some(MAC))]);
        (1..=5).for_each(|second| resolver.tick(Duration::from_secs(second)));
        assert_eq!(actions(&mut resolver), [Ask(Some(MAC)), Ask(None), Ask(None), Set(None), Ask(None)]);
        (6..106).for_each(|second| resolver.tick(Duration::from_secs(second)));
        assert_eq!(actions(&mut resolver).iter().filter(|&action| *action == Ask(None)).count(), 100);
    }

    #[test]
    fn overheard_and_static_addresses_are_not_learned() {
        let mut resolver = Resolver::default();
        resolver.configure([(HOST, Mac([4; 6]))].into_iter(), [].into_iter(), Duration::ZERO);
        resolver.learn(HOST, MAC, true, Duration::ZERO);
        resolver.learn([10, 1, 0, 2].into(), MAC, false, Duration::ZERO);
        assert_eq!(actions(&mut resolver), [Set(Some(Mac([4; 6])))]);
    }
}
