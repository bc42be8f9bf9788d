//! The baseline hazard: Breslow's estimate d/S at each step, or Efron's Σ 1/(S − fD).

use serde::Deserialize;

use super::fit::CoxFit;
use super::likelihood::Likelihood;
use super::ties::Ties;
use crate::data::{Design, Sample};
use crate::error::Result;
use crate::risk::Spans;

/// The covariates at which a baseline is given. The offset is 0.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reference {
    Zero,
    /// Each column's mean over all rows.
    Mean,
}

/// A row for each event time of each stratum.
pub struct Baseline {
    /// Where each stratum's rows start, and last the number of rows.
    pub starts: Vec<usize>,
    pub time: Vec<f64>,
    /// Infinite where it is too large to hold.
    pub cumulative_hazard: Vec<f64>,
}

impl CoxFit {
    /// The baseline hazard in the sample that was fitted.
    pub(crate) fn baseline(
        &self,
        sample: &Sample,
        reference: Reference,
        ties: Ties,
    ) -> Result<Baseline> {
        let design = Design::new(sample, &self.options.covariates)?;
        let spans = Spans::new(sample)?;
        let beta = &self.estimates.beta;
        let mut likelihood = Likelihood::new(sample, &design, &spans, ties);
        let mut hazard = vec![0.0; spans.n_steps()];
        let centres = likelihood.describe(beta, &self.estimates.free(), &mut |set| {
            hazard[set.step] = set.tied.inflation().ln() - set.log_sum;
        });
        let at = match reference {
            Reference::Zero => design.origin().columns,
            Reference::Mean => design.means(&sample.or_ones(&sample.mass)),
        };
        for (stratum, steps) in spans.strata().enumerate() {
            let (centre, offset) = centres.of(stratum);
            let terms =
                at.iter().zip(centre).zip(beta).map(|((x, centre), beta)| (x - centre) * beta);
            let eta = terms.sum::<f64>() - offset;
            let mut cumulative = 0.0;
            for step in steps {
                cumulative += likelihood.steps.mass()[step] * (hazard[step] + eta).exp();
                hazard[step] = cumulative;
            }
        }
        drop(likelihood);
        Ok(Baseline { starts: spans.starts, time: spans.times, cumulative_hazard: hazard })
    }
}
