//! Sums over the points that lie within some distance of each point, by a k-d tree.
//!
//! Two boxes that are out of range cost one comparison, whatever they hold. Under a flat kernel, so
//! do two that are wholly in range. Memory is linear in the points.

use std::ops::Range;

use super::kernels::vectorized;
use super::matrix::Matrix;
use super::products::add_product_here;
use super::vector::add;
use crate::support::work;

pub type Point = [f64; 3];

const LEAF: usize = 32;
const LANES: usize = 16;

struct Node {
    points: Range<usize>,
    low: Point,
    high: Point,
    /// Its first child follows it. A leaf has none.
    second: Option<usize>,
}

impl Node {
    /// The least and the most squared distance between a point of each box.
    fn reach(&self, other: &Self) -> (f64, f64) {
        (0..3).fold((0.0, 0.0), |(near, far), axis| {
            let gaps = [self.low[axis] - other.high[axis], other.low[axis] - self.high[axis]];
            (near + gaps[0].max(gaps[1]).max(0.0).powi(2), far + gaps[0].min(gaps[1]).powi(2))
        })
    }
}

pub struct Tree {
    /// The position among the given points of each of the tree's.
    pub order: Vec<usize>,
    axes: [Vec<f64>; 3],
    nodes: Vec<Node>,
}

fn split(points: &[Point], order: &mut [usize], first: usize, nodes: &mut Vec<Node>) {
    let extreme = |pick: fn(f64, f64) -> f64| {
        [0, 1, 2].map(|axis| order.iter().map(|&i| points[i][axis]).reduce(pick).unwrap_or(0.0))
    };
    let (low, high, own) = (extreme(f64::min), extreme(f64::max), nodes.len());
    nodes.push(Node { points: first..first + order.len(), low, high, second: None });
    if order.len() > LEAF {
        let width = |axis: usize| high[axis] - low[axis];
        let axis = (0..3).max_by(|&a, &b| width(a).total_cmp(&width(b))).unwrap_or(0);
        let middle = (order.len() / 2).next_multiple_of(LEAF);
        order.select_nth_unstable_by(middle, |&a, &b| points[a][axis].total_cmp(&points[b][axis]));
        let (left, right) = order.split_at_mut(middle);
        split(points, left, first, nodes);
        nodes[own].second = Some(nodes.len());
        split(points, right, first + middle, nodes);
    }
}

impl Tree {
    pub fn new(points: &[Point]) -> Self {
        let (mut order, mut nodes) = (Vec::from_iter(0..points.len()), Vec::new());
        split(points, &mut order, 0, &mut nodes);
        let axes = [0, 1, 2].map(|axis| order.iter().map(|&i| points[i][axis]).collect());
        Self { order, axes, nodes }
    }

    /// For each node, the sum of its points' `values`.
    fn totals(&self, values: &Matrix) -> Matrix {
        let (mut totals, height) = (Matrix::zeros(values.rows, self.nodes.len()), values.rows);
        for (i, node) in self.nodes.iter().enumerate().rev() {
            let (own, later) = totals.data[i * height..].split_at_mut(height);
            match node.second {
                None => node.points.clone().for_each(|point| add(own, values.col(point))),
                Some(second) => {
                    add(own, later);
                    add(own, &later[(second - i - 1) * height..]);
                }
            }
        }
        totals
    }

    /// Fills a column of `weights` for each point of `to`, with a row for each point of `from`.
    fn weigh(&self, weights: &mut Matrix, from: &Node, to: &Node, kernel: impl Fn(f64) -> f64) {
        let [xs, ys, zs] = [0, 1, 2].map(|axis| &self.axes[axis][from.points.clone()]);
        vectorized(
            #[inline(always)]
            || {
                for (column, point) in weights.data.chunks_exact_mut(LEAF).zip(to.points.clone()) {
                    let [x, y, z] = [0, 1, 2].map(|axis| self.axes[axis][point]);
                    for (((weight, a), b), c) in column.iter_mut().zip(xs).zip(ys).zip(zs) {
                        *weight = kernel((a - x).powi(2) + (b - y).powi(2) + (c - z).powi(2));
                    }
                }
            },
        );
    }

    /// The sum of K(i, j) v_i v_j' over pairs whose squared distance is at most `most`, for the
    /// columns v of `values`, in the tree's order. K is `taper` of that square, or else one.
    pub fn products(
        &self,
        values: &Matrix,
        most: f64,
        taper: Option<impl Fn(f64) -> f64 + Sync>,
    ) -> Matrix {
        let (height, totals) = (values.rows, self.totals(values));
        let leaves = Vec::from_iter(self.nodes.iter().filter(|node| node.second.is_none()));
        let of = |node: &Node| values.view().subcols(node.points.start, node.points.len());
        let lane = |lane: usize| {
            let (mut sum, mut weights) = (Matrix::zeros(height, height), Matrix::zeros(LEAF, LEAF));
            for &leaf in &leaves[work::piece(leaves.len(), LANES, lane)] {
                work::advance(leaf.points.len());
                let mut around = Matrix::zeros(height, leaf.points.len());
                let (mut shared, mut pending) = (vec![0.0; height], vec![0]);
                while let Some(i) = pending.pop() {
                    let (node, (near, far)) = (&self.nodes[i], self.nodes[i].reach(leaf));
                    if near > most {
                        continue;
                    } else if far <= most && taper.is_none() {
                        add(&mut shared, totals.col(i));
                    } else if let Some(second) = node.second {
                        pending.extend([i + 1, second]);
                    } else {
                        match &taper {
                            None => self.weigh(&mut weights, node, leaf, |d| f64::from(d <= most)),
                            Some(taper) => self.weigh(&mut weights, node, leaf, |d| {
                                if d <= most { taper(d) } else { 0.0 }
                            }),
                        }
                        let used = weights.view().submatrix(0, 0, node.points.len(), around.cols);
                        add_product_here(around.view_mut(), 1.0, of(node), used);
                    }
                }
                around.data.chunks_mut(height).for_each(|column| add(column, &shared));
                add_product_here(sum.view_mut(), 1.0, of(leaf), around.view().transpose());
            }
            sum
        };
        let mut total = Matrix::zeros(height, height);
        work::stage("neighbours", values.cols);
        work::in_order(LANES, 1, lane, |part| add(&mut total.data, &part.data));
        total.symmetrize(|lower, upper| (lower + upper) / 2.0);
        total
    }
}
