use proptest::prelude::*;
use rand::SeedableRng;

use super::*;
use crate::topologies::{both_ways, chorded_ring, grid, ring};

fn graph(size: usize, pairs: &[(usize, usize)], weight: impl Fn(usize, usize) -> f64) -> Graph {
    Graph::new(size, pairs.iter().map(|&(from, to)| Link { weight: weight(from, to), ..Link::new(from, to) }).collect())
}

#[test]
fn roles_follow_from_who_is_heard() {
    let graph = graph(7, &[(0, 1), (1, 0), (1, 2), (3, 4), (2, 5), (4, 5), (5, 6)], |_, _| 1.0);
    assert_eq!(graph.roots, [vec![0, 1], vec![3]]);
    use Role::*;
    assert_eq!(graph.roles, [Root(0), Root(0), Follower(0), Root(1), Follower(1), Between, Between]);
}

#[test]
fn on_a_one_way_ring_gamma_is_the_inverse_of_the_weight_heard() {
    let weight = |to: usize| 1.0 + (to % 7) as f64;
    let (gamma, accurate) = graph(5000, &ring(5000), |_, to| weight(to)).gamma();
    let total: f64 = (0..5000).map(|node| 1.0 / weight(node)).sum();
    assert!(accurate && (0..5000).all(|node| (gamma[node] * weight(node) * total - 1.0).abs() < 1e-11));
}

#[test]
fn gamma_annuls_the_laplacian_on_graphs_that_fill_in_and_ones_that_do_not() {
    let random = chorded_ring(2000, 12_000, &mut rand_pcg::Pcg32::seed_from_u64(1));
    for (size, pairs) in [(2000, random), (1600, both_ways(grid(1600, 40)))] {
        let graph = graph(size, &pairs, |from, to| 1.0 + ((from * 3 + to * 5) % 11) as f64);
        let (gamma, accurate) = graph.gamma();
        assert!(accurate);
        for node in 0..size {
            let given: f64 =
                graph.outward[node].iter().map(|&link| gamma[graph.links[link].to] * graph.links[link].weight).sum();
            assert!((given / (gamma[node] * graph.degree(node)) - 1.0).abs() < 1e-11);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded(500))]
    #[test]
    fn the_fewest_links_mend_any_graph(pairs in prop::collection::btree_set((0..12usize, 0..12usize), 0..16)) {
        let mut pairs: Vec<_> = pairs.into_iter().filter(|(a, b)| a != b).collect();
        let before = graph(12, &pairs, |_, _| 1.0);
        let reversed = graph(12, &pairs.iter().map(|&(a, b)| (b, a)).collect::<Vec<_>>(), |_, _| 1.0);
        let mending = before.mending_links();
        // Each root needs a link in and each sink a link out.
        prop_assert!(mending.len() <= before.roots.len().max(reversed.roots.len()));
        pairs.extend(mending);
        prop_assert_eq!(graph(12, &pairs, |_, _| 1.0).components.len(), 1);
    }
}
