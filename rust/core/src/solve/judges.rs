//! Adding many categorical instruments to a first stage of the controls alone, by sparse algebra.
//!
//! Judges meet only those of their own court, so their cross products are sparse. One factor, in a
//! fill-reducing order, drops the judges that the effects and other judges explain. The controls'
//! Schur complement then shows which combinations of judges the controls explain.

use std::sync::Arc;

use super::absorb::{Ordering, heaviness, weight_spread};
use super::basis::{Basis, SparseBasis, partialled};
use super::first_stage::{FirstStage, Status};
use super::fold::fold_rows;
use super::folded::Folded;
use super::limits::Room;
use super::pivots::{NOISE, ROUGH, loses_meat};
use super::projection::Projection;
use crate::linalg::cholesky::{Reach, factor_in_order, inverse_transposed, solve_transposed};
use crate::linalg::ldl::{Order, Pattern};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{product, row_products};
use crate::linalg::structured::{Root, Structure};
use crate::linalg::vector::{axpy, dot};
use crate::products::cross::Cross;
use crate::rows::layout::Layout;

/// With fewer instruments than this, or this many for each control, dense algebra is as quick.
const FEWEST_INSTRUMENTS: usize = 128;
const INSTRUMENTS_PER_CONTROL: usize = 6;

/// Whether sparse algebra is worth trying, before the fill is known.
pub fn may_be_sparse(layout: &Layout, ordering: &Ordering) -> bool {
    let (model, controls) = (&layout.model, ordering.first_instrument);
    let k = ordering.exogenous - controls;
    let many = k >= FEWEST_INSTRUMENTS.max(INSTRUMENTS_PER_CONTROL * controls);
    let plain = model.instruments().all(|term| term.numeric.is_none());
    plain && !ordering.iterative && model.sparse.unwrap_or(many)
}

/// The cross products of the instruments, in the order of their elimination.
struct Judges {
    pattern: Pattern,
    places: Vec<usize>,
    /// With each other, and with the kept controls and then each variable.
    lower: Vec<f64>,
    border: Matrix,
    /// Each with itself, before the effects were absorbed.
    squares: Vec<f64>,
}

impl Judges {
    fn new(
        gram: &Folded,
        (first, k): (usize, usize),
        borders: &[Option<usize>],
        squares: &[f64],
    ) -> Option<Self> {
        let judge = |column: usize| column.checked_sub(first).filter(|&j| j < k);
        let mut links = Vec::new();
        gram.for_each(|i, j, _| {
            links.extend(judge(i).zip(judge(j)).map(|(i, j)| (i as u32, j as u32)))
        });
        let order = Order::minimum_degree(k, &links);
        let mut places = gram.room.favours(&order).then_some(order.places)?;
        // The last of a court is the one to be dropped: see `Ordering::with_heavy_last`.
        let (weights, mut sorted) =
            (heaviness(squares[first..first + k].to_vec()), Vec::from_iter(0..k));
        if weights.iter().any(|&weight| weight != 0.0) {
            sorted.sort_by(|&a, &b| {
                weights[a].total_cmp(&weights[b]).then(places[a].cmp(&places[b]))
            });
            sorted.iter().enumerate().for_each(|(at, &judge)| places[judge] = at);
        }
        let pattern =
            Pattern::new(k, links.iter().map(|&(i, j)| (places[i as usize], places[j as usize])));
        let (mut lower, mut border) =
            (vec![0.0; pattern.entries()], Matrix::zeros(k, borders.iter().flatten().count()));
        gram.for_each(|i, j, half| match (judge(i), judge(j)) {
            (Some(a), Some(b)) => {
                let at = pattern.position(places[a], places[b]).expect("it is a link");
                lower[at] += if a == b { 2.0 * half[0] } else { half[0] };
            }
            (Some(a), None) => {
                borders[j].into_iter().for_each(|j| border[(places[a], j)] += half[0])
            }
            (None, Some(b)) => {
                borders[i].into_iter().for_each(|i| border[(places[b], i)] += half[0])
            }
            (None, None) => {}
        });
        let mut own = vec![0.0; k];
        places.iter().zip(&squares[first..]).for_each(|(&at, &square)| own[at] = square);
        Some(Self { pattern, places, lower, border, squares: own })
    }

    /// Which to keep, given the `controls`' cross products. None if a pivot is too rough to tell.
    fn independent(&self, controls: &Matrix, spread: f64) -> Option<Vec<bool>> {
        let (pattern, k, c) = (&self.pattern, self.places.len(), controls.rows);
        let (mut factor, mut reach, mut clear) =
            (self.lower.clone(), Reach::new(&self.squares), true);
        let mut keep = |pivot: f64, reach: f64| {
            clear &= pivot <= NOISE * reach
                || (pivot > ROUGH * reach && !loses_meat(reach / pivot, spread));
            pivot > NOISE * reach
        };
        pattern.factor(&mut factor, |j, pivot, row| {
            row.iter().for_each(|&(column, entry)| reach.subtract(j, entry, column));
            if keep(pivot, reach.of(j)) { pivot } else { 0.0 }
        });
        let pivots = Vec::from_iter((0..k).map(|j| factor[pattern.diagonal(j)]));
        let mut kept = Vec::from_iter(pivots.iter().map(|&pivot| pivot > 0.0));

        // The controls' coefficients on the judges.
        let mut fitted = Matrix::from_view(self.border.view().subcols(0, c));
        for column in fitted.data.chunks_mut(k) {
            pattern.solve(&factor, column);
            column
                .iter_mut()
                .zip(&pivots)
                .for_each(|(x, &d)| *x = if d > 0.0 { *x / d } else { 0.0 });
            pattern.solve_transposed(&factor, column);
        }
        let mut schur =
            Matrix::from_fn(c, c, |i, j| controls[(i, j)] - dot(self.border.col(i), fitted.col(j)));
        let size =
            |j: usize| fitted.col(j).iter().zip(&self.squares).map(|(x, s)| x * x * s).sum::<f64>();
        let squares = Vec::from_iter((0..c).map(|j| controls[(j, j)] + size(j)));
        let free = if c > 0 {
            factor_in_order(&mut schur, &squares, |_, pivot, reach| keep(pivot, reach))
        } else {
            Vec::new()
        };

        // Each control that the judges explain costs the judge who counts most in it.
        let mut gone: Vec<(usize, Vec<f64>)> = Vec::new();
        for j in (0..c).filter(|&j| !free[j]) {
            let on_earlier = solve_transposed(&schur, (0..j).map(|i| schur[(j, i)]).collect());
            let mut combination = fitted.col(j).to_vec();
            axpy(&mut combination, -1.0, &fitted.times(&on_earlier));
            for (judge, earlier) in &gone {
                let share = combination[*judge] / earlier[*judge];
                axpy(&mut combination, -share, earlier);
            }
            let weight = |i: &usize| combination[*i].powi(2) * self.squares[*i];
            let judge =
                (0..k).filter(|&i| kept[i]).max_by(|a, b| weight(a).total_cmp(&weight(b)))?;
            kept[judge] = false;
            gone.push((judge, combination));
        }
        (clear && kept.contains(&true)).then_some(kept)
    }

    /// The basis of the `kept` ones. `factor` is that of the controls' cross products.
    fn basis(&self, kept: &[bool], factor: &Matrix, controls: &Matrix) -> Option<SparseBasis> {
        let (old, c) = (Vec::from_iter((0..kept.len()).filter(|&j| kept[j])), controls.rows);
        let mut new = vec![0; kept.len()];
        old.iter().enumerate().for_each(|(at, &j)| new[j] = at);
        let entries =
            self.pattern.places().zip(&self.lower).filter(|&((i, j), _)| kept[i] && kept[j]);
        let entries = entries.map(|((i, j), &value)| (new[i], new[j], value));
        let pattern = Pattern::new(old.len(), entries.clone().map(|(i, j, _)| (i, j)));
        let across = Matrix::from_fn(old.len(), c, |i, j| self.border[(old[i], j)]);
        let shared = product(
            across.view(),
            row_products(&inverse_transposed(factor, 0..factor.rows)).view(),
        );
        let in_order = Vec::from_iter(0..old.len());
        let matrix = partialled(&Arc::new(Structure { pattern, shared }), &in_order, |add| {
            for (i, j, value) in entries {
                add(c + i, c + j, value);
                add(c + j, c + i, if i == j { 0.0 } else { value });
            }
            for j in 0..c {
                (0..c).for_each(|i| add(i, j, controls[(i, j)]));
                for (i, &value) in across.col(j).iter().enumerate() {
                    add(c + i, j, value);
                    add(j, c + i, value);
                }
            }
        });
        let frame = Root::new(matrix, &Vec::from_iter(old.iter().map(|&j| self.squares[j])))?;
        let places = self.places.iter().filter(|&&at| kept[at]).map(|&at| new[at]).collect();
        Some(SparseBasis { frame: Arc::new(frame), places })
    }
}

/// `stage` with the instruments of `ordering` added, unless dense algebra would serve them better.
pub fn add_instruments(
    mut stage: FirstStage,
    layout: &Layout,
    cross: &Cross,
    ordering: Ordering,
    projection: Projection,
) -> Option<FirstStage> {
    let (first, p, c) = (ordering.first_instrument, ordering.exogenous, stage.kept.len());
    let room = Room::new(&layout.model, true);
    let longest = (0..ordering.absorbed).map(|level| projection.rows.row::<1>(level).0.len()).max();
    if !room.forced && 3 * longest.unwrap_or(0) > p {
        return None;
    }
    let gram =
        Some(fold_rows::<1>(&projection, cross, &stage.pairs, room)).filter(Folded::is_sparse)?;
    let mut borders = vec![None; gram.size];
    stage
        .kept
        .iter()
        .copied()
        .chain(p..gram.size)
        .enumerate()
        .for_each(|(at, j)| borders[j] = Some(at));
    let squares = Vec::from_iter(ordering.columns.iter().map(|&raw| cross.square(raw)));
    let judges = Judges::new(&gram, (first, p - first), &borders, &squares)?;
    let controls = row_products(&stage.factor);
    let kept = judges.independent(&controls, weight_spread(layout, cross))?;
    let basis = Basis::Sparse(judges.basis(&kept, &stage.factor, &controls)?);

    let places = || judges.places.iter().filter(|&&at| kept[at]);
    let own = product(judges.border.view().subcols(c, gram.size - p), stage.variables.mix.view());
    for (a, along) in stage.along.iter_mut().enumerate() {
        let mut products = stage.factor.times(along);
        products.extend(places().map(|&at| own[(at, a)]));
        along.extend(basis.transpose_times(&products));
    }
    for (j, &at) in (first..).zip(&judges.places) {
        let within = judges.lower[judges.pattern.diagonal(at)];
        stage.kept.extend(kept[at].then_some(j));
        stage.status.push(match kept[at] {
            true => Status::Kept,
            false if within <= NOISE * squares[j] && ordering.absorbed > 0 => Status::Absorbed,
            false => Status::Collinear,
        });
    }
    let k = stage.kept.len() - c;
    // Each judge magnifies rounding by about the number in a court.
    stage.zero_moments.iter_mut().for_each(|floor| *floor *= 10.0 * k as f64);
    Some(FirstStage { k, ordering, projection, sparse: Some(basis), ..stage })
}
