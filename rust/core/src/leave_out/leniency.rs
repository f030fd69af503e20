//! The leniency p = Px - Bv, where B_c = P_cc M_cc^-1, and what each row adds to its unit's score.
//!
//! With a = M_C,cc^(-1/2) p and b = M_cc^(-1/2) v, the score of an outcome u is
//! a'M_C u - (Bb)'u + b'(Pu + H B'u). So this sweep needs only R'u and R'B'u for each outcome, and
//! `influence` does the rest alike for rows and clusters.

use std::ops::Range;

use super::blocks::Cluster;
use super::forms::{Form, Space};
use super::loaded::Loaded;
use super::outcomes::{ONE, Outcomes};
use super::spans::{Annihilator, Span};
use super::sweep::{ByRow, Chunk, Sweep};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::vector::{add, axpy, dot};
use crate::rows::lanes::Merge;
use crate::rows::model::TREATMENT;
use crate::solve::limits::Room;
use crate::support::error::{InputError, Result, refuse};
use crate::support::work;

/// A cluster whose P_cc is larger than this where M_cc is zero is the only link between some judges.
const LINKING: f64 = 1e-6;
/// From this many columns, a cluster's algebra is worth the threads.
const WIDE: usize = 256;

#[derive(Clone, Copy)]
pub struct Row {
    pub leniency: f64,
    /// Px.
    pub fitted: f64,
    /// a, and the same from the constant in place of p.
    pub on_partialled: [f64; 2],
    /// b, and Bb.
    pub on_fitted: f64,
    pub on_own: f64,
}

/// What is left out in turn.
pub enum Method<'a> {
    /// Each row, with its diagonal entries of H and P. As published, no power is taken.
    Rows { diagonals: &'a [Vec<f64>; 2], published: bool },
    /// Each cluster, with H and P.
    Clusters([&'a Form<'a>; 2]),
}

pub struct Leniency {
    pub rows: ByRow<Row>,
    /// For the outcomes U: U'R over (B'U)'R, U'p, and U's products with the constant.
    pub products: Matrix,
    pub tops: Vec<f64>,
    pub totals: Vec<f64>,
    /// v'v.
    pub residual: f64,
    /// The clusters that alone link some judges, as places in the sweep's order.
    pub linking: Vec<Range<usize>>,
    error: Option<InputError>,
}

impl Merge for Leniency {
    fn merge(&mut self, other: Self) {
        self.rows.extend(other.rows);
        add(&mut self.products.data, &other.products.data);
        add(&mut self.tops, &other.tops);
        add(&mut self.totals, &other.totals);
        self.residual += other.residual;
        self.linking.extend(other.linking);
        self.error = self.error.take().or(other.error);
    }
}

impl Leniency {
    pub fn of(space: &Space, sweep: &Sweep, outcomes: &Outcomes, method: &Method) -> Result<Self> {
        let (q, raw, map) = (
            outcomes.count(),
            space.links().rows(),
            space
                .stage
                .row_map(&space.stage.residual_and_fit(&space.stage.variables.unit(TREATMENT))),
        );
        let zero = || Self {
            rows: ByRow::default(),
            products: Matrix::zeros(2 * q, raw),
            tops: vec![0.0; q],
            totals: vec![0.0; q],
            residual: 0.0,
            linking: Vec::new(),
            error: None,
        };
        let mut sums = sweep.sum(zero, |sums, chunk| {
            sums.rows.start(&chunk);
            let loaded = Loaded::new(space.layout, chunk.batch, chunk.rows, &map);
            sums.residual += dot(loaded.mapped.col(0), loaded.mapped.col(0));
            match method {
                &Method::Rows { diagonals, published } => {
                    sums.add_rows(&chunk, &loaded, outcomes, diagonals, published)
                }
                Method::Clusters(forms) if sums.error.is_none() => {
                    sums.error = sums.add_clusters(&chunk, &loaded, outcomes, forms).err();
                }
                Method::Clusters(_) => {}
            }
        });
        sums.error.take().map_or(Ok(sums), Err)
    }

    fn add_rows(
        &mut self,
        chunk: &Chunk,
        loaded: &Loaded,
        outcomes: &Outcomes,
        [hat, own]: &[Vec<f64>; 2],
        published: bool,
    ) {
        let q = outcomes.count();
        let mut values = outcomes.load(chunk.batch, chunk.rows, &loaded.root_weights, q);
        for (i, values) in values.data.chunks_mut(2 * q).enumerate() {
            let (left, own) = (1.0 - hat[chunk.position + i], own[chunk.position + i]);
            let (v, fitted, root) =
                (loaded.mapped[(i, 0)], loaded.mapped[(i, 1)], loaded.root_weights[i]);
            let (share, (values, spilled)) = (own / left, values.split_at_mut(q));
            let [a, b] =
                [left + own, left].map(|left| if published { 1.0 } else { left.sqrt().recip() });
            let leniency = fitted - share * v;
            let on_partialled = [a * leniency, if published { 0.0 } else { a * root }];
            self.rows.current().push(Row {
                leniency,
                fitted,
                on_partialled,
                on_fitted: b * v,
                on_own: share * b * v,
            });
            axpy(spilled, share, values);
            axpy(&mut self.tops, leniency, values);
            axpy(&mut self.totals, root, values);
        }
        loaded.add_products(&mut self.products, &values);
    }

    fn add_clusters(
        &mut self,
        chunk: &Chunk,
        loaded: &Loaded,
        outcomes: &Outcomes,
        forms: &[&Form; 2],
    ) -> Result<()> {
        let (space, q) = (forms[0].space, outcomes.count());
        let mut cluster = Cluster::new(space, loaded);
        for rows in chunk.clusters() {
            cluster.select_partialled(rows.clone());
            require_room(space, cluster.axes().len())?;
            let roots = &loaded.root_weights[rows.clone()];
            let mut values = outcomes.load(chunk.batch, chunk.rows.slice(rows.clone()), roots, 3);
            for (i, values) in values.data.chunks_mut(q + 3).enumerate() {
                let [v, fitted] = [0, 1].map(|j| loaded.mapped[(rows.start + i, j)]);
                values[q..].copy_from_slice(&[
                    v,
                    fitted,
                    if cluster.is_nested(i) { 0.0 } else { roots[i] },
                ]);
            }
            let mut add = || self.add_cluster(&cluster, &values, forms);
            if !if cluster.axes().len() < WIDE { work::serial(add) } else { add() }? {
                self.linking.push(chunk.position + rows.start..chunk.position + rows.end);
            }
        }
        Ok(())
    }

    /// `values` holds the outcomes, and then v, Px, and the constant outside nested cells. Returns
    /// false for a cluster that cannot be left out.
    fn add_cluster(
        &mut self,
        cluster: &Cluster,
        values: &Matrix,
        forms: &[&Form; 2],
    ) -> Result<bool> {
        let (span, q) = (Span::new(cluster), self.tops.len());
        let [hat, own] = forms.map(|form| span.block(form));
        let controls = Matrix::from_fn(hat.rows, hat.rows, |i, j| hat[(i, j)] - own[(i, j)]);
        let (whole, controls) = (Annihilator::of(hat)?, Annihilator::of(controls)?);
        let mut turned = product(own.view(), whole.vectors.view());
        for (j, &value) in whole.values.iter().enumerate() {
            if value == 0.0 && dot(turned.col(j), turned.col(j)) > LINKING * LINKING {
                return Ok(false);
            }
            turned
                .col_mut(j)
                .iter_mut()
                .for_each(|entry| *entry = if value > 0.0 { *entry / value } else { 0.0 });
        }
        let share = product(turned.view(), whole.vectors.view().transpose());

        let [on_columns, on_axes] = cluster.products(values);
        let coordinates = span.coordinates(values.clone(), &on_axes);
        let spilled = product(
            coordinates.view().subrows(0, q),
            product(share.view(), span.root.view().transpose()).view(),
        );
        for (first, raws, sums) in
            [(0, cluster.columns(), &on_columns), (q, cluster.axes(), &spilled)]
        {
            for (j, &raw) in raws.iter().enumerate() {
                add(&mut self.products.col_mut(raw as usize)[first..], &sums.col(j)[..q]);
            }
        }

        let [v, mut p, one] = [q, q + 1, q + 2].map(|i| coordinates.row(i));
        let (left_out, b) = (share.times(&v), whole.inverse_root_times(&v));
        axpy(&mut p, -1.0, &left_out);
        let change = |mut new: Vec<f64>, old: &[f64]| {
            axpy(&mut new, -1.0, old);
            new
        };
        let [a, a_one] = [&p, &one].map(|u| change(controls.inverse_root_times(u), u));
        let changes = [left_out, a, a_one, share.times(&b), change(b, &v)];
        let changes =
            span.on_rows(cluster, Matrix::from_fn(changes.len(), v.len(), |i, j| changes[i][j]));
        for (values, &[left_out, a, a_one, on_own, b]) in
            values.data.chunks(q + 3).zip(changes.data.as_chunks().0)
        {
            let (v, fitted, one) = (values[q], values[q + 1], values[q + 2]);
            let leniency = fitted - left_out;
            self.rows.current().push(Row {
                leniency,
                fitted,
                on_partialled: [leniency + a, one + a_one],
                on_fitted: v + b,
                on_own,
            });
            axpy(&mut self.tops, leniency, values);
            axpy(&mut self.totals, values[ONE], values);
        }
        Ok(true)
    }
}

fn require_room(space: &Space, columns: usize) -> Result<()> {
    let (model, room) = (&space.layout.model, Room::new(&space.layout.model, false));
    if room.holds_dense(2 * columns) {
        return Ok(());
    }
    refuse!(
        "A cluster of '{}' meets {columns} judges and cells, and leaving it out would need about {:.1} GB \
         of memory, where only {:.1} GB are available. Use smaller clusters, or cells that lie within them.",
        model.labels[model.covariance.clusters()[0]].name,
        room.dense_bytes(2 * columns) / 1e9,
        room.bytes / 1e9
    )
}
