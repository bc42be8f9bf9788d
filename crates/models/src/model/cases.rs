//! A model's prediction for each of many rows.

use riskset_core::data::{BLOCK, Column};

use super::{Case, Model, Question};
use crate::error::Result;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::special::critical_value;
use crate::time::{Beyond, check_time};

pub struct Cases<'a> {
    /// The stratum, `at`, `given` if `conditional`, the linear predictors, and for an interval the
    /// covariates.
    pub columns: &'a [Column],
    pub conditional: bool,
    /// Whether the column for `at` counts from `given`.
    pub within: bool,
    /// Whether the answers, which are times, are to count from `given`.
    pub remaining: bool,
    pub beyond: Beyond,
}

impl Cases<'_> {
    pub fn answers(&self, model: &Model, question: Question) -> Result<Vec<f64>> {
        let answer = |case: &Case<'_>, _: &[f64]| {
            let value = model.scorer().answer(question, case)?;
            Ok([match case.given {
                Some(given) if self.remaining && value < given => 0.0,
                Some(given) if self.remaining => value - given,
                _ => value,
            }])
        };
        Ok(self.each(model, answer)?.into_flattened())
    }

    /// Survival, with its standard error and its limits.
    pub fn intervals(&self, model: &Model, level: f64) -> Result<Vec<[f64; 4]>> {
        let critical = critical_value(level)?;
        self.each(model, |case, x| model.scorer().interval(case, x, critical))
    }

    /// The time to predict at, counted from 0.
    #[inline]
    fn horizon(&self, time: f64, given: Option<f64>) -> Result<f64> {
        match given {
            Some(given) if self.within && !(time.is_nan() || given.is_nan()) => {
                check_time("within", time)?;
                check_time("given", given)?;
                Ok(given + time)
            }
            _ => Ok(time),
        }
    }

    /// `answer(case, covariates)` for each row that has all its inputs.
    fn each<const N: usize>(
        &self,
        model: &Model,
        answer: impl Fn(&Case<'_>, &[f64]) -> Result<[f64; N]> + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let (times, predictors) =
            (1 + usize::from(self.conditional), model.scorer().coefficients().len());
        let mut answers = vec![[f64::NAN; N]; self.columns[0].len()];
        // Polars runs batches side by side, so only a far larger input is worth more threads.
        let parts = parallel::fill(&mut answers, 8 * GRAIN, |part, answers| {
            let mut readers: Vec<_> = self.columns.iter().map(Column::reader).collect();
            let mut values = vec![0.0; readers.len()];
            for (rows, answers) in parallel::blocks(part, BLOCK).zip(answers.chunks_mut(BLOCK)) {
                let block: Vec<&[f64]> =
                    readers.iter_mut().map(|reader| reader.read(rows.clone())).collect();
                for (row, out) in answers.iter_mut().enumerate() {
                    values.iter_mut().zip(&block).for_each(|(value, column)| *value = column[row]);
                    let (eta, x) = values[1 + times..].split_at(predictors);
                    let given = self.conditional.then(|| values[2]);
                    let case = Case {
                        stratum: values[0] as usize,
                        eta,
                        at: self.horizon(values[1], given)?,
                        given,
                        beyond: self.beyond,
                        tolerance: model.tolerance,
                    };
                    if case.is_complete()? && !values[0].is_nan() {
                        *out = answer(&case, x)?;
                    }
                }
            }
            Ok(())
        });
        parts.into_iter().collect::<Result<()>>().map(|()| answers)
    }
}
