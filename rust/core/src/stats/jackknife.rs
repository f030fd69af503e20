//! The F statistics deflated for the noise in W2, and the degrees of freedom of that noise.
//!
//! The method is the package's own: `docs/small-samples.md` states it, with its simulations.

use serde::{Deserialize, Serialize};

use super::analysis::{Analysis, Estimator};
use super::sizes::Sizes;

/// A unit with this much of a variance holds all of it.
const WHOLE: f64 = 1.0 - 1e-8;

/// An F statistic that allows for the noise in W2.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Deflated {
    /// Its value.
    pub statistic: f64,
    /// The denominator's degrees of freedom.
    pub df: f64,
    /// Whether `df` is to be multiplied by the numerator's.
    pub per_instrument: bool,
}

impl Deflated {
    /// A test that cannot pass.
    pub const NOTHING: Self = Self { statistic: 0.0, df: f64::INFINITY, per_instrument: false };
}

/// Sums over units of u, the relative rise in F when the unit's score is left out of W2.
#[derive(Clone, Copy, Default)]
pub struct Rises {
    sum: f64,
    squares: f64,
}

impl Rises {
    /// For a unit with this `share` of the statistic, and this `leverage` in W2. With a fixed
    /// weight matrix, both are its share of the trace.
    #[inline(always)]
    pub fn add(&mut self, share: f64, leverage: f64) {
        let rise = if leverage < WHOLE { share / (1.0 - leverage) } else { f64::INFINITY };
        self.join(Self { sum: rise, squares: rise * rise });
    }

    #[inline(always)]
    pub fn join(&mut self, other: Self) {
        self.sum += other.sum;
        self.squares += other.squares;
    }

    pub fn deflate(self, f: f64, units: usize) -> Deflated {
        if !(self.sum.is_finite() && self.sum > 0.0 && f.is_finite()) {
            return Deflated::NOTHING;
        }
        let spread = (self.squares / self.sum.powi(2) - 1.0 / units as f64).max(0.0);
        Deflated { statistic: f / self.sum, df: 2.0 / spread, per_instrument: false }
    }
}

/// The check on one dimension of clustering.
#[derive(Clone, Serialize, Deserialize)]
pub struct Jackknife {
    /// The units left out in turn, or else the rows or periods.
    pub units: usize,
    pub tsls: Deflated,
    pub gmmf: Deflated,
    pub gmm: Deflated,
    /// False where H was out of reach, and the usual factors stood in.
    pub adjusted: bool,
}

impl Jackknife {
    pub fn of(&self, estimator: Estimator) -> Deflated {
        match estimator {
            Estimator::Gmmf => self.gmmf,
            Estimator::Gmm => self.gmm,
            Estimator::Ols | Estimator::Tsls | Estimator::Liml => self.tsls,
        }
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
                if found.statistic >= 0.0 && found.df > 0.0 { found } else { Deflated::NOTHING }
            });
        Self { units, tsls, gmmf, gmm, adjusted: true }
    }

    pub fn iid(analysis: &Analysis, combination: &[f64]) -> Self {
        let Sizes { n, k, partialled, .. } = analysis.moments.sizes;
        let df = (n - k - partialled) as f64;
        Self::from_f(analysis, combination, n, |_, statistic| Deflated {
            statistic,
            df,
            per_instrument: false,
        })
    }

    /// For Bartlett's kernel, over a share `b` of the periods that an instrument has. Instruments
    /// that lie `apart`, each in its own unit of a panel, have their variances estimated apart.
    pub fn hac(
        analysis: &Analysis,
        combination: &[f64],
        periods: usize,
        b: f64,
        apart: bool,
    ) -> Self {
        let (k, nu) = (analysis.moments.sizes.k as f64, 1.5 * (1.0 - b) / b);
        Self::from_f(analysis, combination, periods, |estimator, f| {
            let per_instrument = estimator != Estimator::Gmmf;
            let df = match (per_instrument, apart) {
                (true, _) => nu,
                (false, true) => nu - 2.0,
                (false, false) => nu - k + 1.0,
            };
            Deflated { statistic: f * (1.0 - b) * df / nu, df, per_instrument }
        })
    }
}
