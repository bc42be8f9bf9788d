//! What a fit must know of all its rows before it starts. That of pieces can be merged.

use serde::{Deserialize, Serialize};

use super::design::{Centre, Design};
use super::sample::Sample;
use crate::error::{Result, refuse};

/// The square of a larger covariate is infinite.
const LARGEST: f64 = 1e155;

#[derive(Clone, Serialize, Deserialize)]
pub struct Extent {
    /// Each column's least and greatest value.
    bounds: Vec<(f64, f64)>,
    pub means: Vec<f64>,
    /// The mass of the subjects, and that of the events.
    pub mass: f64,
    pub event_mass: f64,
    /// That of the heaviest piece.
    pub centre: Centre,
}

impl Extent {
    pub fn new(sample: &Sample, design: &Design) -> Result<Self> {
        let bounds: Vec<_> =
            design.columns.iter().map(|x| (x.profile().min, x.profile().max)).collect();
        if bounds.iter().any(|(least, greatest)| greatest.max(-least) > LARGEST) {
            refuse!("the likelihood overflows; rescale covariates that are huge");
        }
        let (mass, centre) = (sample.subject_mass(), design.centre(|row| row, design.len));
        let event_mass =
            sample.event.zip(&sample.or_ones(&sample.mass), |e, m| e * m).profile().sum;
        Ok(Self {
            bounds,
            means: design.means(&mass),
            mass: mass.profile().sum,
            event_mass,
            centre,
        })
    }

    pub fn merge(&self, other: &Self) -> Self {
        let mass = self.mass + other.mass;
        let bounds =
            self.bounds.iter().zip(&other.bounds).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1)));
        let means =
            self.means.iter().zip(&other.means).map(|(a, b)| a + (b - a) * (other.mass / mass));
        Self {
            bounds: bounds.collect(),
            means: means.collect(),
            mass,
            event_mass: self.event_mass + other.event_mass,
            centre: if self.mass >= other.mass { self } else { other }.centre.clone(),
        }
    }

    /// Each column's greatest value less its least.
    pub fn ranges(&self) -> Vec<f64> {
        self.bounds.iter().map(|(least, greatest)| greatest - least).collect()
    }
}
