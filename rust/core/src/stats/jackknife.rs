//! The F statistics deflated for the noise in W2, and the degrees of freedom of that noise.
//!
//! The method is the package's own: `docs/small-samples.md` states it, with its simulations.

use serde::{Deserialize, Serialize};

use super::analysis::{Analysis, Estimator};
use super::sizes::Sizes;
use crate::covariance::pairing::Reach;
use crate::linalg::matrix::Matrix;
use crate::rows::lanes::Merge;

/// A unit with this much of a variance holds all of it.
const WHOLE: f64 = 1.0 - 1e-8;

/// An F statistic that allows for the noise in W2.
#[derive(Clone, Serialize, Deserialize)]
pub struct Deflated {
    /// Its value.
    pub statistic: f64,
    /// The denominator's degrees of freedom. With `shares`, they only describe it.
    pub df: f64,
    /// Whether `df` is to be multiplied by the numerator's.
    pub per_instrument: bool,
    /// The denominator as a sum of chi-squares, each with its scale and degrees of freedom. Where
    /// this is empty, it is a single one.
    pub shares: Vec<(f64, f64)>,
}

/// The degrees of freedom of a variance whose `units` have shares with these `squares`.
fn degrees_of_freedom(squares: f64, units: usize) -> f64 {
    2.0 / (squares - 1.0 / units as f64).max(0.0)
}

impl Deflated {
    /// A test that cannot pass.
    pub(crate) fn nothing() -> Self {
        Self::plain(0.0, f64::INFINITY, false)
    }

    fn plain(statistic: f64, df: f64, per_instrument: bool) -> Self {
        Self { statistic, df, per_instrument, shares: Vec::new() }
    }

    /// A statistic whose denominator has these `shares` of so many `units`.
    pub(crate) fn over(statistic: f64, shares: Vec<(f64, f64)>, units: usize) -> Self {
        let squares: f64 = shares.iter().map(|(share, degrees)| share * share * degrees).sum();
        if !(statistic.is_finite() && statistic > 0.0 && squares > 0.0 && squares < WHOLE) {
            return Self::nothing();
        }
        Self { statistic, df: degrees_of_freedom(squares, units), per_instrument: false, shares }
    }
}

/// A unit with much of the first stage's variance.
#[derive(Clone, Serialize, Deserialize)]
pub struct Influential {
    /// The label of which it is a level, unless it is a row.
    pub label: Option<usize>,
    /// Its first row in the batch.
    pub row: usize,
    /// The number of its rows.
    pub rows: usize,
    /// Its share of the variance that the design implies.
    pub leverage: f64,
    /// Its share of the observed variance.
    pub variance: f64,
    /// What leaving it out adds to g'g, unless H is out of reach.
    pub change: Option<Matrix>,
}

/// Sums over units of u, the relative rise in F when the unit's score is left out of W2.
#[derive(Clone, Copy, Default)]
pub struct Rises {
    sum: f64,
    squares: f64,
}

impl Rises {
    /// For a unit with this `share` of the statistic, and this `leverage` in W2.
    #[inline(always)]
    pub fn add(&mut self, share: f64, leverage: f64) {
        let rise = if leverage < WHOLE { share / (1.0 - leverage) } else { f64::INFINITY };
        self.merge(Self { sum: rise, squares: rise * rise });
    }

    pub fn deflate(self, f: f64, units: usize) -> Deflated {
        if !(self.sum.is_finite() && self.sum > 0.0 && f.is_finite()) {
            return Deflated::nothing();
        }
        Deflated::plain(
            f / self.sum,
            degrees_of_freedom(self.squares / self.sum.powi(2), units),
            false,
        )
    }
}

impl Merge for Rises {
    #[inline(always)]
    fn merge(&mut self, other: Self) {
        self.sum += other.sum;
        self.squares += other.squares;
    }
}

/// The check on one dimension of clustering.
#[derive(Clone, Serialize, Deserialize)]
pub struct Jackknife {
    /// The units left out in turn, or else the rows or periods.
    pub units: usize,
    /// For each estimator, the tests that must all pass.
    pub tsls: Vec<Deflated>,
    pub gmmf: Vec<Deflated>,
    pub gmm: Vec<Deflated>,
    /// For the weakest combination of the regressors, largest first.
    pub influential: Vec<Influential>,
    /// False where H was out of reach, and the usual factors stood in.
    pub adjusted: bool,
    /// Whether it allows for the reach of a kernel, and leaves no unit out.
    pub is_kernel: bool,
}

impl Jackknife {
    pub fn of(&self, estimator: Estimator) -> &[Deflated] {
        match estimator {
            Estimator::Gmmf => &self.gmmf,
            Estimator::Gmm => &self.gmm,
            Estimator::Ols | Estimator::Tsls | Estimator::Liml => &self.tsls,
        }
    }

    /// One that no estimator passes.
    pub fn failed(units: usize, adjusted: bool) -> Self {
        let [tsls, gmmf, gmm] = [(); 3].map(|()| vec![Deflated::nothing()]);
        Self { units, tsls, gmmf, gmm, influential: Vec::new(), adjusted, is_kernel: false }
    }

    /// `deflate` takes each F with its small-sample factor, whether or not the fit has that.
    fn from_f(
        analysis: &Analysis,
        combination: &[f64],
        units: usize,
        deflate: impl Fn(Estimator, f64) -> Deflated,
    ) -> Self {
        let sizes = analysis.moments.sizes;
        let corrected = Sizes { small_sample: true, ..sizes };
        let factor = sizes.correction(sizes.k) / corrected.correction(sizes.k);
        let [tsls, gmmf, gmm] =
            [Estimator::Tsls, Estimator::Gmmf, Estimator::Gmm].map(|estimator| {
                let found = deflate(estimator, factor * analysis.f_along(estimator, combination));
                vec![if found.statistic >= 0.0 && found.df > 0.0 {
                    found
                } else {
                    Deflated::nothing()
                }]
            });
        Self { units, tsls, gmmf, gmm, influential: Vec::new(), adjusted: true, is_kernel: false }
    }

    pub fn iid(analysis: &Analysis, combination: &[f64]) -> Self {
        let Sizes { n, k, partialled, .. } = analysis.moments.sizes;
        let df = (n - k - partialled) as f64;
        Self::from_f(analysis, combination, n, |_, statistic| Deflated::plain(statistic, df, false))
    }

    /// For a kernel over time or space. Instruments that lie `apart`, each in its own unit of a
    /// panel, have their variances estimated apart.
    pub fn kernel(
        analysis: &Analysis,
        combination: &[f64],
        units: usize,
        Reach { share: b, df: nu }: Reach,
        apart: bool,
    ) -> Self {
        let k = analysis.moments.sizes.k as f64;
        let found = Self::from_f(analysis, combination, units, |estimator, f| {
            let per_instrument = estimator != Estimator::Gmmf;
            let df = match (per_instrument, apart) {
                (true, _) => nu,
                (false, true) => nu - 2.0,
                (false, false) => nu - k + 1.0,
            };
            Deflated::plain(f * (1.0 - b) * df / nu, df, per_instrument)
        });
        Self { is_kernel: true, ..found }
    }
}
