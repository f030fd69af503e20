//! Running the jackknife check on rows in memory.
//!
//! It costs a sweep over the rows. GMMf with several instruments adds a few products of blocks and a
//! second sweep, and with clusters the same again for the rows.

use crate::leave_out::deletion::{change_of, changes};
use crate::leave_out::forms::{Form, Space};
use crate::leave_out::largest::{Spread, Unit};
use crate::leave_out::scores::{Fixed, UnitScores};
use crate::leave_out::units::Units;
use crate::linalg::matrix::Few;
use crate::linalg::vector::dot;
use crate::rows::batch::Batch;
use crate::solve::folded::Folded;
use crate::stats::analysis::{Analysis, Estimator};
use crate::stats::jackknife::{Deflated, Influential, Jackknife, Rises};
use crate::stats::sizes::Sizes;
use crate::support::work;

/// The share of the signal that may come from where W2 is blind, as from a single treated cluster.
const MOST_UNCHECKED: f64 = 0.1;
const MOST_INFLUENTIAL: usize = 10;

/// What every combination of the regressors and dimension of clustering shares.
struct Shared<'a> {
    space: &'a Space<'a>,
    batch: &'a Batch<'a>,
    analysis: &'a Analysis,
    hat: Option<Form<'a>>,
    /// For 2SLS, and then for the user's weight matrix if there is one.
    fixed: Vec<Fixed<'a>>,
    /// Whether GMMf exists, and is not 2SLS.
    has_gmmf: bool,
}

/// For each combination of the regressors: one result for each of the `dimensions` of clusters, or with
/// none, one for the rows.
pub fn leave_each_out(
    space: &Space,
    batch: &Batch,
    dimensions: &[Units],
    analysis: &Analysis,
    combinations: &[Few],
) -> Vec<Jackknife> {
    let ((instruments, hat), clustered) = (space.projections(), !dimensions.is_empty());
    let mut fixed = vec![Fixed::new(instruments, None, !clustered)];
    if let Some(root) = analysis.weighted(Estimator::Gmm).and_then(|gmm| gmm.root()) {
        fixed.push(Fixed::new(space.weighted(root), Some(root), !clustered));
    }
    let has_gmmf = analysis.weighted(Estimator::Gmmf).is_some() && space.stage.k > 1;
    let shared = Shared { space, batch, analysis, hat, fixed, has_gmmf };
    let rows = (!clustered).then(|| Units::rows(space.layout, space.stage, batch));
    let mut checks = Vec::new();
    for combination in combinations {
        let is_weakest = checks.is_empty();
        let mut own = Vec::from_iter(
            dimensions
                .iter()
                .chain(&rows)
                .map(|units| shared.run(units, combination, is_weakest, clustered)),
        );
        if has_gmmf && clustered && own.iter().any(|check| check.gmmf[0].statistic > 0.0) {
            let by_row = shared.gmmf_by_row(combination);
            own.iter_mut().for_each(|check| check.gmmf.push(by_row.clone()));
        }
        checks.extend(own);
    }
    checks
}

impl Shared<'_> {
    /// What stands in for the power -1/2 where H is out of reach.
    fn factor(&self, clusters: Option<usize>) -> f64 {
        let sizes = Sizes { clusters, small_sample: true, ..self.analysis.moments.sizes };
        if self.hat.is_some() { 1.0 } else { sizes.robust_correction(sizes.k) }
    }

    fn run(
        &self,
        units: &Units,
        combination: &[f64],
        is_weakest: bool,
        clustered: bool,
    ) -> Jackknife {
        let (m, count) = (&self.analysis.moments, units.count(self.batch));
        let mut scores = UnitScores::new(
            self.space,
            self.batch,
            units,
            self.hat.as_ref(),
            &self.fixed,
            combination,
        );
        // With more instruments than this, W2 cannot be inverted with any trust.
        let (mut found, half) = scores.sweep(self.has_gmmf && 2 * m.sizes.k <= count);
        let factor = self.factor(clustered.then_some(count));
        let mut check = Jackknife::failed(count, self.hat.is_some());
        if is_weakest {
            check.influential = self.influential(units, &mut found.spreads[0]);
        }
        if found.unchecked > MOST_UNCHECKED * m.g.square_of(combination) {
            return check;
        }
        let fixed = [(Estimator::Tsls, &mut check.tsls), (Estimator::Gmm, &mut check.gmm)];
        for ((estimator, tests), spread) in fixed.into_iter().zip(&mut found.spreads) {
            let weighted = self.analysis.weighted(estimator).expect("it has a weight matrix");
            let signal = weighted.whitened(m).square_of(combination) / factor;
            *tests = vec![
                Deflated::over(signal / spread.observed.total(), spread.observed.shares(), count),
                Deflated::over(
                    signal / (spread.inflated * factor),
                    spread.designed.shares(),
                    count,
                ),
            ];
        }
        if m.sizes.k == 1 {
            check.gmmf = check.tsls.clone();
        } else if let Some(half) = half {
            check.gmmf = vec![self.gmmf(&scores, half, combination, count, factor)];
        }
        check
    }

    fn gmmf_by_row(&self, combination: &[f64]) -> Deflated {
        let (units, rows) = (Units::every_row(), self.batch.rows().count());
        let mut scores =
            UnitScores::new(self.space, self.batch, &units, self.hat.as_ref(), &[], combination);
        let half = scores.sweep(true).1.expect("it was asked for");
        self.gmmf(&scores, half, combination, rows, self.factor(None))
    }

    fn gmmf(
        &self,
        scores: &UnitScores,
        mut half: Folded,
        combination: &[f64],
        count: usize,
        factor: f64,
    ) -> Deflated {
        let (m, basis) = (&self.analysis.moments, &self.space.basis);
        let Some(root) = basis.turn(&mut half, 0, 0).inverse_root() else {
            return Deflated::nothing();
        };
        let g = root.transpose_times(&m.g.times(combination));
        let (direction, signal) = (basis.times(&root.times(&g)), dot(&g, &g));
        let rises = scores.measure(
            &self.space.weighted(&root),
            &direction,
            |rises: &mut Rises, leverage, along| rises.add(along * along / signal, leverage),
        );
        let f = signal / (m.sizes.k as f64 * factor * factor);
        rises.deflate(f * self.gmmf_ratio(combination), count)
    }

    /// With several regressors, GMMf's weight is not that of the one combination that is checked.
    fn gmmf_ratio(&self, combination: &[f64]) -> f64 {
        let (analysis, m) = (self.analysis, &self.analysis.moments);
        if m.regressors() == 1 {
            return 1.0;
        }
        let own = analysis.first_stage_wald(combination, &[]).map(|wald| wald / m.sizes.k as f64);
        own.map_or(f64::NAN, |own| analysis.f_along(Estimator::Gmmf, combination) / own)
    }

    /// The units with most of the variance.
    fn influential(&self, units: &Units, spread: &mut Spread) -> Vec<Influential> {
        let (observed, designed) = (spread.observed.total(), spread.designed.total());
        let largest = spread.observed.sorted();
        let largest = &largest[..largest.len().min(MOST_INFLUENTIAL)];
        let forms = self.hat.as_ref().map(|hat| [&self.fixed[0].form, hat]);
        let (mut listed, mut tables) = (Vec::new(), Vec::new());
        for (_, (unit, _)) in largest {
            match unit {
                Unit::Row(row) => listed.push(std::slice::from_ref(row)),
                &Unit::Cluster(run) => {
                    listed.push(units.clusters.rows(run as usize..run as usize + 1))
                }
                &Unit::Table(position) => tables.push(&units.tables[position as usize]),
            }
        }
        // Either all units are tables, or none is.
        let mut found = work::map(tables, |table| {
            (
                table.first_row,
                table.rows,
                forms.and_then(|forms| work::serial(|| change_of(table, forms))),
            )
        });
        let forms = forms.filter(|_| !listed.is_empty());
        let mut changes = forms.into_iter().flat_map(|forms| changes(self.batch, forms, &listed));
        found.extend(
            listed.iter().map(|rows| (rows[0] as usize, rows.len(), changes.next().flatten())),
        );
        let describe =
            |(&(size, (unit, own)), (row, rows, change)): (&(f64, (Unit, f64)), _)| Influential {
                label: units.label.filter(|_| !matches!(unit, Unit::Row(_))),
                row,
                rows,
                leverage: own / designed,
                variance: size / observed,
                change,
            };
        largest.iter().zip(found).map(describe).collect()
    }
}
