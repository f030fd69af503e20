//! What leaving out one unit does to the products that the instruments explain.
//!
//! For the residuals e of any regression, a'Mb falls by e_a' M_cc^-1 e_b. The explained products are
//! those given the controls less those given the instruments too, so no refit is needed.

use super::blocks::{Cluster, rows_at_once};
use super::forms::Form;
use super::loaded::Loaded;
use super::powers::RIDGE;
use super::spans::{Annihilator, Span};
use super::tables::{Table, pays_to_take_out, taken_out};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::resolvents::inverse_products;
use crate::linalg::vector::{axpy, dot};
use crate::rows::batch::{Batch, Rows};
use crate::support::work;

/// The largest block that is diagonalized whatever its rows.
const MOST_DIAGONALIZED: usize = 8;
/// So few instruments are written out, which is quicker than their form.
const MOST_WRITTEN: usize = 8;

/// `coordinates` has a row for each variable's first-stage residual, and then for each partialled
/// variable. `plain` holds their products.
fn on_span(
    span: &Span,
    [instruments, hat]: [&Form; 2],
    coordinates: &Matrix,
    plain: &Matrix,
) -> Option<Matrix> {
    let (whole, count, mut change) = (span.block(hat), coordinates.rows / 2, Matrix::default());
    let mut controls = whole.clone();
    axpy(&mut controls.data, -1.0, &span.block(instruments).data);
    for (first, block) in [(0, whole), (count, controls)] {
        let Annihilator { values: left, vectors } = Annihilator::of(block).ok()?;
        let turned = product(coordinates.view().subrows(first, count), vectors.view());
        let excess = |j: usize| if left[j] > 0.0 { left[j].recip() - 1.0 } else { -1.0 };
        let own = Matrix::symmetric(count, |a, b| {
            let parts = (0..left.len()).map(|j| excess(j) * turned[(a, j)] * turned[(b, j)]);
            plain[(first + a, first + b)] + parts.sum::<f64>()
        });
        match first {
            0 => change = own,
            _ => axpy(&mut change.data, -1.0, &own.data),
        }
    }
    Some(change)
}

/// The change in g'g, over all variables, without the cluster that has this table.
pub fn change_of(table: &Table, forms: [&Form; 2]) -> Option<Matrix> {
    let space = forms[0].space;
    let (all, count) =
        (space.stage.with_residuals(&Matrix::default()), space.layout.model.variables());
    let residuals = Matrix::from_view(all.view().subcols(0, 2 * count));
    let (span, [on_axes, plain]) = (table.span(space), table.products(space, &residuals));
    on_span(&span, forms, &span.on_basis(&on_axes), &plain)
}

/// The same for each of some units given by their rows.
pub fn changes(
    batch: &Batch,
    [instruments, hat]: [&Form; 2],
    units: &[&[u32]],
) -> Vec<Option<Matrix>> {
    let (space, all) = (hat.space, units.iter().map(|rows| rows.len()).sum::<usize>());
    if pays_to_take_out(space, all / units.len()) {
        let change = |rows: &&[u32]| change_of(&taken_out(space, batch, rows), [instruments, hat]);
        return work::map(units, |rows| work::serial(|| change(rows)));
    }
    let is_few = space.stage.k <= MOST_WRITTEN;
    let basis = if is_few { space.basis.clone().into_matrix() } else { Matrix::default() };
    let (count, written, map) = (
        space.layout.model.variables(),
        basis.cols,
        space.stage.row_map(&space.stage.with_residuals(&basis)),
    );
    let change = |loaded: &Loaded, cluster: &mut Cluster, rows: std::ops::Range<usize>| {
        cluster.select(rows.clone());
        let residual = |j: usize| &loaded.mapped.col(written + j)[rows.clone()];
        if cluster.is_small(MOST_DIAGONALIZED) {
            cluster.partial();
            let values = Matrix::from_fn(2 * count, rows.len(), |j, i| residual(j)[i]);
            let plain = product(values.view(), values.view().transpose());
            let (span, coordinates) = Span::with_coordinates(cluster, values);
            if let Some(change) = on_span(&span, [instruments, hat], &coordinates, &plain) {
                return change;
            }
            cluster.select(rows.clone());
        }
        let (mut whole, cells) = (cluster.annihilator(hat), cluster.cell_resolvent(hat));
        let [stages, partialled] =
            [0, count].map(|first| Vec::from_iter((first..first + count).map(residual)));
        let mut change = inverse_products(&mut whole, &cells, RIDGE, &stages);
        let mut own =
            (written == 0).then(|| (cluster.annihilator(instruments), vec![0.0; rows.len()]));
        let mut controls = |u: &[f64], out: &mut [f64]| {
            whole(u, out);
            for z in (0..written).map(|j| &loaded.mapped.col(j)[rows.clone()]) {
                axpy(out, dot(z, u), z);
            }
            if let Some((own, room)) = &mut own {
                own(u, room);
                out.iter_mut().zip(u).zip(&*room).for_each(|((out, u), left)| *out += u - left);
            }
        };
        axpy(
            &mut change.data,
            -1.0,
            &inverse_products(&mut controls, &cells, RIDGE, &partialled).data,
        );
        change
    };
    // Large units take a thread each, and small ones share the room of one.
    let together = if all < rows_at_once(space) / 2 { units.len() } else { 1 };
    let parts = work::map(units.chunks(together), |units| {
        work::serial(|| {
            let loaded = Loaded::new(space.layout, batch, Rows::List(&units.concat()), &map);
            let (mut cluster, mut end) = (Cluster::new(space, &loaded), 0);
            Vec::from_iter(units.iter().map(|own| {
                end += own.len();
                Some(change(&loaded, &mut cluster, end - own.len()..end))
            }))
        })
    });
    parts.concat()
}
