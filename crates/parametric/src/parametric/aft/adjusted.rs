//! How the rows of an accelerated failure time fit move an adjusted curve: by their scores, through
//! the parameters of z = (ln t − intercept − η)/σ.

use std::ops::Range;
use std::sync::Arc;

use super::fit::AftFit;
use super::likelihood::Likelihood;
use super::response::Origin;
use crate::adjusted::{Adjusted, Filler, Fitted, Form, Mean, Question, adjusted_curves};
use crate::data::{Design, Sample};
use crate::distribution::Distribution;
use crate::error::Result;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::dot;
use crate::numeric::newton::Status;
use crate::time::Beyond;

impl AftFit {
    /// See [`adjusted_curves`]. `sample` was fitted.
    pub fn adjusted_curves(
        &self,
        sample: &Sample,
        population: &Sample,
        question: &Question,
        watch: &mut dyn FnMut() -> Result<()>,
    ) -> Result<Adjusted> {
        let design = Design::new(sample, &self.options.covariates)?;
        let origin = &Origin::of(sample, &design);
        let likelihood = Likelihood::new(sample, &design, origin, self.options.distribution)?;
        let (at, mut free) = (origin.parameters(&self.estimates.beta), self.estimates.free());
        free.extend((self.options.distribution == Distribution::Exponential).then_some(false));
        let information = Cholesky::new(&likelihood.evaluate(&at).information, &free, 0.0);
        let bounded =
            information.kept() == free && !self.estimates.status.contains(&Status::Unbounded);
        let rows = Rows { fit: self, sample, origin, likelihood, at, information, bounded };
        adjusted_curves(&rows, population, question, watch)
    }
}

struct Rows<'a> {
    fit: &'a AftFit,
    sample: &'a Sample,
    origin: &'a Origin,
    likelihood: Likelihood<'a>,
    /// The likelihood's parameters at its maximum.
    at: Vec<f64>,
    information: Cholesky,
    bounded: bool,
}

impl Fitted for Rows<'_> {
    fn sample(&self) -> &Sample {
        self.sample
    }

    fn form(&self) -> Form<'_> {
        Form {
            distribution: self.fit.options.distribution,
            beta: &self.at[1..self.at.len() - 1],
            centre: &self.origin.centre,
            slope: -1.0 / self.fit.sigma,
            robust: self.fit.options.robust,
            bounded: self.bounded,
        }
    }

    fn shifts(&self, time: f64, _: Beyond) -> Vec<f64> {
        vec![((time / self.origin.time).ln() - self.at[0]) / self.fit.sigma]
    }

    fn influences<'a>(&'a self, means: &'a [Mean]) -> impl Fn() -> Filler<'a> + Sync {
        // The likelihood's step lowers z by δ·(1, x) + s·z, and its scorer writes minus the score.
        let through = |mean: &Mean| {
            let slopes = mean.density.iter().chain(&mean.with_x).chain([&mean.with_z]);
            self.information.solve(&slopes.map(|slope| -slope).collect::<Vec<_>>())
        };
        let slopes: Arc<[Vec<f64>]> = means.iter().map(through).collect();
        move || {
            let (mut fill, slopes) = (self.likelihood.scorer(&self.at), slopes.clone());
            let mut scores = Vec::new();
            Box::new(move |rows: Range<usize>, out: &mut [f64]| {
                scores.resize(rows.len() * self.at.len(), 0.0);
                fill(rows, &mut scores);
                for (out, score) in out.chunks_mut(slopes.len()).zip(scores.chunks(self.at.len())) {
                    out.iter_mut()
                        .zip(&*slopes)
                        .for_each(|(out, slopes)| *out = dot(score, slopes));
                }
            }) as Filler<'a>
        }
    }
}
