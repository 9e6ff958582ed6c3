//! Standard graphs, as `(from, to)` pairs, and the paper's radio model.

use std::time::Duration;

use rand::{Rng, RngExt};

use crate::graph::Graph;
use crate::testbed::Link;

pub type Pairs = Vec<(usize, usize)>;

fn tidy(mut pairs: Pairs) -> Pairs {
    pairs.retain(|(from, to)| from != to);
    pairs.sort_unstable();
    pairs.dedup();
    pairs
}

pub fn both_ways(pairs: Pairs) -> Pairs {
    tidy(pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]).collect())
}

/// One-way.
pub fn ring(size: usize) -> Pairs {
    tidy((0..size).map(|node| (node, (node + 1) % size)).collect())
}

/// One-way: rightward and downward, `columns` to a row.
pub fn grid(size: usize, columns: usize) -> Pairs {
    let across = (1..size).filter(|node| node % columns != 0).map(|node| (node - 1, node));
    tidy(across.chain((columns..size).map(|node| (node - columns, node))).collect())
}

/// One-way, away from node 0.
pub fn tree(size: usize, children: usize) -> Pairs {
    (1..size).map(|node| ((node - 1) / children, node)).collect()
}

pub fn complete(size: usize) -> Pairs {
    tidy((0..size).flat_map(|from| (0..size).map(move |to| (from, to))).collect())
}

/// Two complete halves joined by one two-way link.
pub fn barbell(size: usize) -> Pairs {
    let half = size / 2;
    let inside = complete(size).into_iter().filter(|&(a, b)| (a < half) == (b < half));
    both_ways(inside.chain([(half.saturating_sub(1), half)]).collect())
}

/// A one-way ring with `chords` more links at random.
pub fn chorded_ring(size: usize, chords: usize, random: &mut impl Rng) -> Pairs {
    let chords = (0..chords).map(|_| (random.random_range(0..size), random.random_range(0..size)));
    tidy(ring(size).into_iter().chain(chords).collect())
}

/// A draw from the standard normal law.
pub fn gaussian(random: &mut impl Rng) -> f64 {
    use statrs::distribution::{ContinuousCDF, Normal};
    Normal::standard().inverse_cdf(random.random_range(f64::EPSILON..1.0))
}

/// Nodes at random in a square. A link's amplitude a_ij is Rayleigh with mean square
/// `power / (1 + distance^path_loss)`, and its delay is proportional to its length.
#[derive(Clone, Copy, Debug)]
pub struct Radio {
    pub side: f64,
    pub power: f64,
    pub path_loss: f64,
    /// Weaker links are not heard. `None` picks the highest that leaves the graph strongly connected.
    pub threshold: Option<f64>,
    /// Across the square's diagonal.
    pub longest_delay: Duration,
}

impl Radio {
    /// Positions and links.
    pub fn draw(&self, size: usize, random: &mut impl Rng) -> (Vec<[f64; 2]>, Vec<Link>) {
        let positions: Vec<[f64; 2]> =
            (0..size).map(|_| [(); 2].map(|()| random.random::<f64>() * self.side)).collect();
        let mut links = Vec::new();
        for (from, to) in complete(size) {
            let distance = libm::hypot(positions[from][0] - positions[to][0], positions[from][1] - positions[to][1]);
            let mean_square = self.power / (1.0 + libm::pow(distance, self.path_loss));
            let weight = (-mean_square * libm::log(random.random_range(f64::EPSILON..1.0))).sqrt();
            let mut link = Link { weight, ..Link::new(from, to) };
            link.channel.delay = self.longest_delay.mul_f64(distance / (self.side * std::f64::consts::SQRT_2));
            links.push(link);
        }
        links.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let heard = match self.threshold {
            Some(threshold) => links.partition_point(|link| link.weight >= threshold),
            None => (0..=links.len())
                .collect::<Vec<_>>()
                .partition_point(|&count| Graph::new(size, links[..count].to_vec()).components.len() > 1),
        };
        links.truncate(heard);
        links.sort_by_key(|link| (link.from, link.to));
        (positions, links)
    }
}
