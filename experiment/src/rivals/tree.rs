//! Tree aggregation: sums go up the quickest paths to a central node, and its result comes back down.
//!
//! A node that misses a neighbour in the tree tells everyone that it is down, and all work out new paths
//! without it. It repairs the loss of nodes, but not of links: the accused only says that it is up again.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use bytes::{Buf, BufMut};

use super::mass::Mass;
use super::routes::Routes;
use super::{Answer, Briefing, Design, NEWS_COPIES, Rival};

pub(super) const DESIGN: Design = Design { name: "tree", boot, uses_graph: true, can_stop: true, only_the_mean: true };

/// The sum of a whole subtree, and how many readings are in it.
type Total = (Mass, u16);

struct Tree {
    briefing: Rc<Briefing>,
    own: usize,
    input: Mass,
    /// Per node that was ever accused: a count that is odd while it is down, and when that was last news.
    rumours: BTreeMap<usize, (u16, Duration)>,
    view: View,
    last_heard: HashMap<usize, Duration>,
    result: Option<Total>,
    /// Its last news, and how often it has been sent.
    told: (News, u32),
}

/// The view, the subtree's total and the result.
type News = (u32, Option<Total>, Option<Total>);

/// The tree for one set of nodes that are down.
struct View {
    down: BTreeSet<usize>,
    id: u32,
    since: Option<Duration>,
    routes: Rc<Routes>,
    children: BTreeMap<usize, Option<Total>>,
}

impl View {
    fn new(briefing: &Briefing, own: usize, down: BTreeSet<usize>) -> Self {
        let (routes, mut hasher) = (briefing.routes_without(&down), DefaultHasher::new());
        down.hash(&mut hasher);
        let children = (0..routes.parent.len()).filter(|&node| routes.parent[node] == Some(own));
        let children = children.map(|child| (child, None)).collect();
        Self { down, id: hasher.finish() as u32, since: None, routes, children }
    }
}

fn boot(briefing: Rc<Briefing>, own: usize) -> Box<dyn Rival> {
    let view = View::new(&briefing, own, BTreeSet::new());
    let (rumours, last_heard) = Default::default();
    Box::new(Tree {
        briefing,
        own,
        input: Mass::default(),
        rumours,
        view,
        last_heard,
        result: None,
        told: Default::default(),
    })
}

fn put(total: Option<Total>, message: &mut Vec<u8>) {
    message.put_u8(total.is_some().into());
    if let Some((mass, count)) = total {
        mass.put(message);
        message.put_u16(count);
    }
}

fn take(message: &mut &[u8]) -> Option<Total> {
    (message.get_u8() != 0).then(|| (Mass::take(message), message.get_u16()))
}

impl Tree {
    /// `None` until every child has reported.
    fn subtree(&self) -> Option<Total> {
        let own = (self.input, u16::from(self.input.weight > 0.0));
        self.view.children.values().try_fold(own, |total, child| child.map(|it| (total.0 + it.0, total.1 + it.1)))
    }

    fn news(&mut self, now: Duration) -> News {
        self.accuse_the_silent(now);
        self.update_view();
        (self.view.id, self.subtree(), self.result)
    }

    fn accuse_the_silent(&mut self, now: Duration) {
        let since = *self.view.since.get_or_insert(now);
        for &node in self.view.children.keys().chain(&self.view.routes.source[self.own]) {
            let heard = self.last_heard.get(&node).map_or(since, |&heard| heard.max(since));
            if now - heard > self.briefing.patience {
                let count = self.rumours.get(&node).map_or(0, |rumour| rumour.0);
                self.rumours.insert(node, (count | 1, now));
            }
        }
    }

    fn hear_rumour(&mut self, node: usize, count: u16, now: Duration) {
        let count = if node == self.own { count.saturating_add(count % 2) } else { count };
        let known = self.rumours.get(&node).map_or(0, |rumour| rumour.0);
        // Either it is news here, or the sender is behind and must be told.
        if count != known {
            self.rumours.insert(node, (count.max(known), now));
        }
    }

    fn update_view(&mut self) {
        let down = self.rumours.iter().filter(|(_, rumour)| rumour.0 % 2 == 1).map(|(&node, _)| node).collect();
        if down != self.view.down {
            self.view = View::new(&self.briefing, self.own, down);
        }
        if self.view.routes.parent[self.own].is_none() {
            self.result = self.subtree().or(self.result);
        }
    }
}

impl Rival for Tree {
    fn read(&mut self, reading: Option<f64>) {
        self.input = Mass::of_reading(&self.briefing, self.own, reading);
    }

    fn send(&mut self, now: Duration, message: &mut Vec<u8>) {
        let news = self.news(now);
        self.told = (news, if news == self.told.0 { self.told.1.saturating_add(1) } else { 1 });
        message.put_u32(self.view.id);
        put(self.subtree(), message);
        put(self.result, message);
        for (&node, &(count, news)) in &self.rumours {
            if count % 2 == 1 || now - news <= self.briefing.patience {
                message.put_u16(node as u16);
                message.put_u16(count);
            }
        }
    }

    fn send_news(&mut self, now: Duration, message: &mut Vec<u8>) -> bool {
        let has_news = self.news(now) != self.told.0 || self.told.1 < NEWS_COPIES;
        if has_news {
            self.send(now, message);
        }
        has_news
    }

    fn receive(&mut self, now: Duration, from: usize, mut message: &[u8]) {
        self.last_heard.insert(from, now);
        let (view, subtree, result) = (message.get_u32(), take(&mut message), take(&mut message));
        while message.has_remaining() {
            self.hear_rumour(message.get_u16().into(), message.get_u16(), now);
        }
        // To be heard is to be up, even for a node that can't hear the accusation.
        if let Some(&(count, _)) = self.rumours.get(&from).filter(|rumour| rumour.0 % 2 == 1) {
            self.hear_rumour(from, count.saturating_add(1), now);
        }
        self.update_view();
        if view == self.view.id {
            self.view.children.entry(from).and_modify(|total| *total = subtree);
            if self.view.routes.source[self.own] == Some(from) {
                self.result = result.or(self.result);
            }
        }
    }

    fn answer(&mut self, _: Duration) -> Option<Answer> {
        self.update_view();
        self.result.and_then(|(mass, count)| mass.mean(count.into()))
    }
}
