//! Each group's first stage, estimate and weights, when the instrument is one categorical.

use serde::{Deserialize, Serialize};

use super::moments::Moments;

#[derive(Default, Serialize, Deserialize)]
pub struct Groups {
    pub codes: Vec<u32>,
    pub n: Vec<usize>,
    /// Of the partialled x, and of the first-stage residual.
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    pub f: Vec<f64>,
    pub coef: Vec<f64>,
    /// For 2SLS, and then for GMMf where it exists.
    pub weights: Vec<Vec<f64>>,
}

/// One group on the moments' own scale.
pub struct Group {
    pub code: u32,
    pub n: usize,
    /// Of the partialled y and x.
    pub means: [f64; 2],
    pub variance: f64,
    /// The robust variance of the mean of x.
    pub mean_variance: f64,
}

impl Group {
    pub fn f(&self, correction: f64) -> f64 {
        self.means[1].powi(2) / (self.mean_variance * correction)
    }
}

impl Groups {
    /// `sums` holds, for each estimator, each group's part of its denominator.
    pub fn new(moments: &Moments, groups: &[Group], mut sums: Vec<Vec<f64>>) -> Self {
        for parts in &mut sums {
            let inverse = parts.iter().sum::<f64>().recip();
            parts.iter_mut().for_each(|part| *part *= inverse);
        }
        let (correction, x_scale) = (moments.sizes.correction(moments.sizes.k), moments.scales[1]);
        // Anything smaller is the rounding noise of a group in which x never varies.
        let floor = 1e-24 * moments.total()[(1, 1)] / moments.sizes.n as f64;
        let varies = |group: &Group| f64::from(group.variance > floor);
        let column = |entry: &dyn Fn(&Group) -> f64| groups.iter().map(entry).collect();
        Self {
            codes: groups.iter().map(|group| group.code).collect(),
            n: groups.iter().map(|group| group.n).collect(),
            mean: column(&|group| group.means[1] / x_scale),
            variance: column(&|group| varies(group) * group.variance / x_scale / x_scale),
            f: column(&|g| g.f(correction) / varies(g)),
            coef: column(&|group| moments.scaling().outward(group.means[0] / group.means[1])),
            weights: sums,
        }
    }
}
