//! The first rule, on hostile random networks: never a wrong number called settled.

mod common;

use common::hostile::{draw, root, tally, worst_error};
use common::*;
use selfsync_core::conductor::Status;
use selfsync_core::simulator::simulate;
use selfsync_core::testbed::{Testbed, Weighting};

/// Folds γ into the weights, by a dense solve.
fn weigh_by_gamma(testbed: &mut Testbed, root: &[usize]) {
    let mut transposed = nalgebra::DMatrix::<f64>::zeros(root.len(), root.len());
    for link in testbed.possible_links() {
        if let (Ok(from), Ok(to)) = (root.binary_search(&link.from), root.binary_search(&link.to)) {
            transposed[(to, to)] += link.weight;
            transposed[(from, to)] -= link.weight;
        }
    }
    transposed.row_mut(0).fill(1.0);
    let gamma = transposed.lu().solve(&nalgebra::DVector::from_fn(root.len(), |row, _| f64::from(row == 0))).unwrap();
    root.iter().zip(gamma.iter()).for_each(|(&node, gamma)| testbed.nodes[node].model.weight *= gamma);
}

/// `None` if the network has no root. Otherwise the worst error over the tolerance, if it settled.
fn check(seed: u64) -> Option<Option<f64>> {
    let mut testbed = draw(seed);
    let (outcome, root) = (simulate(&testbed, seed, &mut ()), root(&testbed));
    if outcome.status != Status::Settled {
        assert_ne!(outcome.status, Status::Failed, "seed {seed}: {:?}", outcome.reason);
        assert_eq!(outcome.figures.estimate, None, "seed {seed}");
        let way = (testbed.settings.weighting, testbed.settings.mixing);
        return root.first().map(|_| println!("seed {seed}, {way:?}: {}", outcome.reason.unwrap())).map(|()| None);
    }
    assert!(!root.is_empty(), "seed {seed} settled with no root");
    if testbed.settings.weighting == Weighting::Graph {
        weigh_by_gamma(&mut testbed, &root);
    }
    let want = weighted_mean(&testbed, root.iter().copied(), |y| y);
    let allowed = testbed.settings.tolerance * weighted_mean(&testbed, root.iter().copied(), f64::abs);
    Some(Some(worst_error(&format!("seed {seed}"), &outcome, &[want], allowed)))
}

#[test]
fn settled_means_right_and_nearly_all_settle() {
    let (settled, rooted) = tally("mean", sweep_seeds(200).filter_map(check));
    assert!(settled * 100 >= rooted * 99, "{settled} of {rooted} settled");
}
