//! Whether silent links have cut off readings that the testbed meant to count.

use crate::graph::Graph;
use crate::testbed::Testbed;

/// Why a run on the `heard` links would be partial, if it would. `present` marks the nodes with a reading.
pub(crate) fn cut_off(testbed: &Testbed, heard: &Graph, present: &[bool]) -> Option<String> {
    let listed = testbed.possible_links();
    if listed.len() == heard.links.len() {
        return None;
    }
    let meant = Graph::new(testbed.nodes.len(), listed);
    let lost: Vec<usize> =
        (0..heard.size()).filter(|&node| present[node] && meant.is_root(node) && !heard.is_root(node)).collect();
    if lost.is_empty() {
        return None;
    }

    let whose = |is_cut: &dyn Fn(usize) -> bool| (0..heard.size()).filter(|&node| is_cut(node)).collect::<Vec<_>>();
    let deaf = whose(&|node| heard.inward[node].is_empty() && !meant.inward[node].is_empty());
    let mute = whose(&|node| heard.outward[node].is_empty() && lost.contains(&node));
    let mut causes = Vec::new();
    if !deaf.is_empty() {
        let deaf = testbed.names(&deaf);
        causes.push(format!("no datagram reaches {deaf} (check for a firewall there, or the wrong interface)"));
    }
    if !mute.is_empty() {
        let mute = testbed.names(&mute);
        causes.push(format!("nobody hears {mute} (check for a firewall there, a weak signal, or the wrong interface)"));
    }
    if causes.is_empty() {
        let roots = testbed.names(&heard.roots.concat());
        causes.push(format!("every link that leads from them to {roots} is silent"));
    }
    Some(format!("the readings of {} would not count, as {}", testbed.names(&lost), causes.join(", and ")))
}
