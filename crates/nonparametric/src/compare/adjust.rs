//! P-values adjusted for the number of tests.

use serde::{Deserialize, Serialize};

/// What to control over a family of tests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Adjustment {
    /// The chance of any false rejection, by Holm's (1979) step-down rule.
    #[default]
    Holm,
    /// The same, by multiplying with the number of tests.
    Bonferroni,
    /// The expected share of false rejections (Benjamini and Hochberg, 1995).
    #[serde(rename = "bh", alias = "benjamini-hochberg")]
    BenjaminiHochberg,
    /// Nothing.
    None,
}

impl Adjustment {
    /// The adjusted p-values. A NaN stays, and does not count as a test.
    pub(super) fn apply(self, mut p: Vec<f64>) -> Vec<f64> {
        let mut order: Vec<usize> = (0..p.len()).filter(|&i| !p[i].is_nan()).collect();
        order.sort_by(|&a, &b| p[a].total_cmp(&p[b]));
        let (tests, ranked) = (order.len() as f64, order.into_iter().enumerate());
        match self {
            Self::None => {}
            Self::Bonferroni => ranked.for_each(|(_, i)| p[i] = (tests * p[i]).min(1.0)),
            Self::Holm => {
                let mut floor = 0.0;
                for (smaller, i) in ranked {
                    floor = ((tests - smaller as f64) * p[i]).clamp(floor, 1.0);
                    p[i] = floor;
                }
            }
            Self::BenjaminiHochberg => {
                let mut ceiling = 1.0;
                for (smaller, i) in ranked.rev() {
                    ceiling = (tests / (smaller + 1) as f64 * p[i]).min(ceiling);
                    p[i] = ceiling;
                }
            }
        }
        p
    }
}
