//! Running the jackknife check on rows in memory.
//!
//! It costs two sweeps over the rows, and a few products of p by p matrices.

use crate::leave_out::forms::{Form, Space};
use crate::leave_out::scores::UnitScores;
use crate::leave_out::units::Units;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{congruence, product};
use crate::linalg::vector::dot;
use crate::rows::batch::Batch;
use crate::rows::lanes::Merge;
use crate::rows::layout::Layout;
use crate::solve::first_stage::FirstStage;
use crate::stats::estimates::{Analysis, Estimator};
use crate::stats::jackknife::{Deflated, Jackknife, Rises};
use crate::stats::moments::Sizes;
use crate::stats::square::Square;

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

/// What every dimension of clustering shares.
struct Check<'a> {
    batch: &'a Batch<'a>,
    analysis: &'a Analysis,
    basis: Matrix,
    hat: Option<Form<'a>>,
    /// For each fixed weight matrix, its form and g' Omega g.
    fixed: Vec<(Form<'a>, f64)>,
}

/// One result for each dimension of clustering, or one for the rows.
pub fn leave_each_out(
    layout: &Layout,
    stage: &FirstStage,
    batch: &Batch,
    analysis: &Analysis,
) -> Vec<Jackknife> {
    let (space, g) = (Space::new(layout, stage), &analysis.moments.zx);
    let (basis, instruments, hat) = space.projections();
    let mut fixed = vec![(instruments, dot(g, g))];
    if let Some(root) = analysis.root(Estimator::Gmm).flatten() {
        let (form, g) = weighted(&space, &basis, root, g);
        fixed.push((form, dot(&g, &g)));
    }
    let check = Check { batch, analysis, basis, hat, fixed };
    match layout.model.clusters() {
        [] => vec![check.run(&space, &Units::rows(layout, stage, batch), false)],
        labels => {
            let by =
                |&label: &usize| check.run(&space, &Units::clusters(layout, batch, label), true);
            labels.iter().map(by).collect()
        }
    }
}

/// The form s' F F' s for a root F, and F' g.
fn weighted<'a>(
    space: &'a Space,
    basis: &Matrix,
    root: &Square,
    g: &[f64],
) -> (Form<'a>, Vec<f64>) {
    (Form::of(space, &product(basis.view(), root.dense().view())), root.transpose_times(g))
}

impl Check<'_> {
    fn run(&self, space: &Space, units: &Units, clustered: bool) -> Jackknife {
        let (sizes, g) = (self.analysis.moments.sizes, &self.analysis.moments.zx);
        let (scores, meat) = UnitScores::new(space, self.batch, units, self.hat.as_ref());
        let count = scores.count();
        let mut forms = Vec::from_iter(self.fixed.iter().map(|(form, _)| form));
        let traces = Vec::from_iter(forms.iter().map(|form| dot(&form.kernel.data, &meat.data)));

        let has_gmmf = self.analysis.root(Estimator::Gmmf).is_some() && count > sizes.k;
        let w2 = has_gmmf.then(|| Square::Dense(congruence(&meat, &self.basis, true)));
        drop(meat);
        let (mut direction, mut signal) = (vec![0.0; self.basis.rows], f64::NAN);
        let whitened = w2.and_then(|w2| w2.inverse_root()).map(|root| {
            let (form, g) = weighted(space, &self.basis, &root, g);
            (direction, signal) = (self.basis.times(&root.times(&g)), dot(&g, &g));
            form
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
        let usual = Sizes { clusters: clustered.then_some(count), small_sample: true, ..sizes };
        let factor = if self.hat.is_some() { 1.0 } else { usual.robust_correction(sizes.k) };
        let [tsls, gmm] = [0, 1].map(|i| match self.fixed.get(i) {
            Some((_, signal)) => rises.fixed[i].deflate(signal / (traces[i] * factor), count),
            None => Deflated::NOTHING,
        });
        let gmmf = rises.gmmf.deflate(signal / (sizes.k as f64 * factor), count);
        let is_checked = scores.unchecked <= MOST_UNCHECKED * dot(g, g);
        let [tsls, gmmf, gmm] = if is_checked { [tsls, gmmf, gmm] } else { [Deflated::NOTHING; 3] };
        Jackknife { units: count, tsls, gmmf, gmm, adjusted: self.hat.is_some(), one_way: None }
    }
}
