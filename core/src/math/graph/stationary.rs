//! The stationary law of a sparse, irreducible Markov chain.
//!
//! States are eliminated cheapest first (Grassmann, Taksar and Heyman's method, which never
//! subtracts, so tiny shares keep their digits). That finishes rings, trees and planar graphs.
//! Where it would fill the matrix in, the graph is well connected, and iteration does the rest.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

/// Entries that elimination may touch, and that iteration may.
const ELIMINATION_WORK: usize = 600_000_000;
const ITERATION_WORK: usize = 3_000_000_000;
const EXTRA_ENTRIES: usize = 1_000_000;
/// Up to this size, elimination is quick even if the matrix fills.
const SMALL: usize = 300;
/// Keeps the shares of a pathological chain positive.
const LEAST_SHARE: f64 = 1e-120;

/// Per state, `(target, rate)` in order of target.
type Rows = Vec<Vec<(usize, f64)>>;

/// Sums to 1. The flag is false if iteration ran out of work first.
pub(crate) fn stationary(size: usize, rates: impl Iterator<Item = (usize, usize, f64)>) -> (Vec<f64>, bool) {
    let mut rows: Rows = vec![Vec::new(); size];
    rates.for_each(|(from, to, rate)| rows[from].push((to, rate)));
    rows.iter_mut().for_each(|row| row.sort_by_key(|entry| entry.0));

    let mut law = vec![1.0; size];
    let mut converged = size > SMALL && iterate(&rows, &mut law, 500);
    if !converged {
        let eliminated = eliminate(&mut rows);
        let entries = rows.iter().map(Vec::len).sum::<usize>() + size;
        converged = iterate(&rows, &mut law, ITERATION_WORK / entries);
        for (state, sources) in eliminated.into_iter().rev() {
            law[state] = sources.iter().map(|&(source, share)| law[source] * share).sum();
            if law[state] > 1e100 {
                let scale = law[state];
                law.iter_mut().for_each(|share| *share /= scale);
            }
        }
    }
    let total: f64 = law.iter().sum();
    (law.into_iter().map(|share| (share / total).max(LEAST_SHARE)).collect(), converged)
}

/// Returns the eliminated states in order, each with how its share follows from those left then.
fn eliminate(rows: &mut Rows) -> Vec<(usize, Vec<(usize, f64)>)> {
    let mut sources = vec![BTreeSet::new(); rows.len()];
    for (from, row) in rows.iter().enumerate() {
        row.iter().for_each(|&(to, _)| _ = sources[to].insert(from));
    }
    let mut entries: usize = rows.iter().map(Vec::len).sum();
    let most_entries = entries + EXTRA_ENTRIES;
    let mut queue: BinaryHeap<_> =
        (0..rows.len()).map(|state| Reverse((rows[state].len() * sources[state].len(), state))).collect();
    let (mut eliminated, mut work) = (Vec::new(), 0);
    while let Some(Reverse((cost, state))) = queue.pop() {
        if cost == 0 || cost != rows[state].len() * sources[state].len() {
            continue;
        }
        if work > ELIMINATION_WORK || entries > most_entries {
            break;
        }
        let (row, feeding) = (std::mem::take(&mut rows[state]), std::mem::take(&mut sources[state]));
        let leaving = row.iter().map(|entry| entry.1).sum::<f64>().max(f64::MIN_POSITIVE);
        let mut shares = Vec::with_capacity(feeding.len());
        entries -= row.len();
        for &source in &feeding {
            let old = std::mem::take(&mut rows[source]);
            let share = old.iter().find(|entry| entry.0 == state).map_or(0.0, |entry| entry.1) / leaving;
            let kept = old.iter().copied().filter(|entry| entry.0 != state);
            let rerouted = row.iter().filter(|entry| entry.0 != source).map(|&(to, rate)| (to, rate * share));
            rows[source] = add_rows(kept, rerouted, |to| _ = sources[to].insert(source));
            entries = entries + rows[source].len() - old.len();
            work += old.len() + row.len();
            shares.push((source, share));
        }
        row.iter().for_each(|&(to, _)| _ = sources[to].remove(&state));
        for touched in feeding.into_iter().chain(row.iter().map(|entry| entry.0)) {
            queue.push(Reverse((rows[touched].len() * sources[touched].len(), touched)));
        }
        eliminated.push((state, shares));
    }
    eliminated
}

fn add_rows(
    kept: impl Iterator<Item = (usize, f64)>,
    added: impl Iterator<Item = (usize, f64)>,
    mut on_new_target: impl FnMut(usize),
) -> Vec<(usize, f64)> {
    let mut kept = kept.peekable();
    let mut sum = Vec::new();
    for (to, rate) in added {
        sum.extend(std::iter::from_fn(|| kept.next_if(|entry| entry.0 < to)));
        let before = kept.next_if(|entry| entry.0 == to);
        if before.is_none() {
            on_new_target(to);
        }
        sum.push((to, rate + before.map_or(0.0, |entry| entry.1)));
    }
    sum.extend(kept);
    sum
}

/// Damped Gauss–Seidel on the states that still have a row. The damping stops it from cycling.
fn iterate(rows: &Rows, law: &mut [f64], sweeps: usize) -> bool {
    let mut columns: Rows = vec![Vec::new(); rows.len()];
    for (from, row) in rows.iter().enumerate() {
        row.iter().for_each(|&(to, rate)| columns[to].push((from, rate)));
    }
    let leaving = rows.iter().map(|row| row.iter().map(|entry| entry.1).sum::<f64>());
    let live: Vec<(usize, f64)> = leaving.enumerate().filter(|&(_, leaving)| leaving > 0.0).collect();
    (0..sweeps).any(|_| {
        let mut imbalance = 0.0f64;
        for &(state, leaving) in &live {
            let balanced = columns[state].iter().map(|&(from, rate)| law[from] * rate).sum::<f64>() / leaving;
            imbalance = imbalance.max((balanced / law[state] - 1.0).abs());
            law[state] += 0.9 * (balanced - law[state]);
        }
        imbalance < 2e-14
    })
}
