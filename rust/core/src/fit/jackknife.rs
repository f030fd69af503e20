//! Running the jackknife check on rows in memory.
//!
//! It costs two sweeps over the rows, and a few products of blocks.

use crate::leave_out::forms::{Form, Space};
use crate::leave_out::scores::UnitScores;
use crate::leave_out::units::Units;
use crate::linalg::matrix::Few;
use crate::linalg::vector::dot;
use crate::rows::batch::Batch;
use crate::rows::lanes::Merge;
use crate::rows::layout::Layout;
use crate::solve::basis::Basis;
use crate::solve::first_stage::FirstStage;
use crate::solve::folded::Storage;
use crate::stats::analysis::{Analysis, Estimator};
use crate::stats::jackknife::{Deflated, Jackknife, Rises};
use crate::stats::sizes::Sizes;

/// The share of the signal that may come from where W2 is blind, as from a single treated cluster.
const MOST_UNCHECKED: f64 = 0.1;

/// For 2SLS, for the user's weight matrix, and for GMMf.
#[derive(Default)]
struct AllRises {
    fixed: [Rises; 2],
    gmmf: Rises,
}

impl Merge for AllRises {
    fn merge(&mut self, other: Self) {
        self.fixed.iter_mut().zip(other.fixed).for_each(|(ours, theirs)| ours.join(theirs));
        self.gmmf.join(other.gmmf);
    }
}

/// What every regressor and dimension of clustering shares.
struct Shared<'a> {
    batch: &'a Batch<'a>,
    analysis: &'a Analysis,
    clustered: bool,
    hat: Option<Form<'a>>,
    /// For each fixed weight matrix, its estimator and its form.
    fixed: Vec<(Estimator, Form<'a>)>,
}

/// For each combination of the regressors: one result for each of the `labels` that clusters are left
/// out by, or with none, one for the rows.
pub fn leave_each_out(
    layout: &Layout,
    stage: &FirstStage,
    basis: Basis,
    batch: &Batch,
    labels: &[usize],
    analysis: &Analysis,
    combinations: &[Few],
) -> Vec<Jackknife> {
    let space = Space::new(layout, stage, basis);
    let (instruments, hat) = space.projections();
    let mut fixed = vec![(Estimator::Tsls, instruments)];
    if let Some(root) = analysis.weighted(Estimator::Gmm).and_then(|gmm| gmm.root()) {
        fixed.push((Estimator::Gmm, space.weighted(root)));
    }
    let shared = Shared { batch, analysis, hat, fixed, clustered: !labels.is_empty() };
    let units = match labels {
        [] => vec![Units::rows(layout, stage, batch)],
        _ => labels.iter().map(|&label| Units::clusters(layout, batch, label)).collect(),
    };
    let each = combinations.iter().flat_map(|own| units.iter().map(move |units| (own, units)));
    each.map(|(combination, units)| shared.run(&space, units, combination)).collect()
}

impl Shared<'_> {
    /// With several regressors, GMMf's weight is not that of the one combination that is checked.
    fn gmmf_ratio(&self, combination: &[f64]) -> f64 {
        let (analysis, m) = (self.analysis, &self.analysis.moments);
        if m.regressors() == 1 {
            return 1.0;
        }
        let own = analysis.first_stage_wald(combination, &[]).map(|wald| wald / m.sizes.k as f64);
        let ratio = own.map(|own| analysis.f_along(Estimator::Gmmf, combination) / own);
        ratio.filter(|ratio| ratio.is_finite()).unwrap_or(0.0)
    }

    fn run(&self, space: &Space, units: &Units, combination: &[f64]) -> Jackknife {
        let (analysis, m) = (self.analysis, &self.analysis.moments);
        let (sizes, g) = (m.sizes, &m.g.times(combination));
        let (scores, mut meat) =
            UnitScores::new(space, self.batch, units, self.hat.as_ref(), combination);
        let count = scores.count();
        let mut forms = Vec::from_iter(self.fixed.iter().map(|(_, form)| form));
        let has_gmmf = analysis.weighted(Estimator::Gmmf).is_some() && count > sizes.k;
        // Dense traces need no W2 on the instruments, which would cost p^3.
        let trace = |form: &&Form| match (form.matrix(), &meat.storage) {
            (Some(kernel), Storage::Dense(half)) => Some(2.0 * dot(&kernel.data, &half[0].data)),
            _ => None,
        };
        let traces: Option<Vec<f64>> = forms.iter().map(trace).collect();
        let w2 = (has_gmmf || traces.is_none()).then(|| space.basis.turn(&mut meat, 0, 0));
        let traces = traces.unwrap_or_else(|| w2.iter().map(|w2| w2.trace()).collect());

        let root = w2.filter(|_| has_gmmf).and_then(|w2| w2.inverse_root());
        let (mut direction, mut signal) = (vec![0.0; space.raw.len()], f64::NAN);
        let whitened = root.as_ref().map(|root| {
            let g = root.transpose_times(g);
            (direction, signal) = (space.basis.times(&root.times(&g)), dot(&g, &g));
            space.weighted(root)
        });
        forms.extend(&whitened);

        let rises = scores.measure(&forms, &direction, |rises: &mut AllRises, sizes, along| {
            for ((rises, size), trace) in rises.fixed.iter_mut().zip(sizes).zip(&traces) {
                rises.add(size / trace, size / trace);
            }
            if let Some(&leverage) = sizes.get(traces.len()) {
                rises.gmmf.add(along * along / signal, leverage);
            }
        });
        let usual =
            Sizes { clusters: self.clustered.then_some(count), small_sample: true, ..sizes };
        let factor = if self.hat.is_some() { 1.0 } else { usual.robust_correction(sizes.k) };
        let [tsls, gmm] = [0, 1].map(|i| match self.fixed.get(i) {
            Some(&(estimator, _)) => {
                let signal = analysis
                    .weighted(estimator)
                    .map_or(0.0, |own| own.whitened(m).square_of(combination));
                rises.fixed[i].deflate(signal / (traces[i] * factor), count)
            }
            None => Deflated::NOTHING,
        });
        let mut gmmf = rises.gmmf.deflate(signal / (sizes.k as f64 * factor), count);
        if has_gmmf {
            gmmf.statistic *= self.gmmf_ratio(combination);
        }
        let is_checked = scores.unchecked <= MOST_UNCHECKED * dot(g, g);
        let [tsls, gmmf, gmm] = if is_checked { [tsls, gmmf, gmm] } else { [Deflated::NOTHING; 3] };
        Jackknife { units: count, tsls, gmmf, gmm, adjusted: self.hat.is_some() }
    }
}
