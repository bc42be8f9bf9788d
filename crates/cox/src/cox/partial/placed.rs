//! The places of rows among the event times, as columns that are stored with the rows. A pass over
//! those then needs no sort and no search.

use crate::data::{Column, Covariate, Design, Labels, Sample};
use crate::engine::Cohort;
use crate::error::Result;
use crate::risk::{Exit, Spans};

pub struct Placed {
    /// Each row's [`Exit::bin`].
    pub exit: Column,
    /// Its first event time, where rows may enter late.
    pub first: Option<Column>,
    /// Its stratum, where there are several.
    pub stratum: Option<Column>,
}

impl Placed {
    pub fn of(spans: &Spans, strata: &Labels) -> Self {
        let column = |first: &Vec<u32>| Column::new("", first.iter().map(|&t| t.into()).collect());
        Self {
            exit: Column::new("", spans.exit.iter().map(|exit| exit.bin() as f64).collect()),
            first: spans.first.as_ref().map(column),
            stratum: (strata.len() > 1).then(|| strata.codes.clone()),
        }
    }

    /// The cohort of the rows, without the values of its event times. `starts` are as in [`Spans`].
    /// They are not needed if the rows have an event at each of those times.
    pub fn cohort(
        &self,
        sample: &Sample,
        covariates: &[Covariate],
        starts: Option<&[usize]>,
    ) -> Result<Cohort> {
        let indices = |column: &Column| Labels::among(column, 0).indices();
        let exit_at = |bin: u32| match bin as usize / 2 {
            0 => Exit::NEVER,
            end => Exit::at(end - 1, bin % 2 == 1),
        };
        let exit: Vec<Exit> = indices(&self.exit).into_iter().map(exit_at).collect();
        let codes = self.stratum.clone().unwrap_or_else(|| Column::constant(0.0, exit.len()));
        let starts = starts.map(<[usize]>::to_vec).unwrap_or_else(|| {
            let mut starts = vec![0; codes.profile().max as usize + 2];
            for (exit, stratum) in exit.iter().zip(indices(&codes)) {
                starts[stratum as usize + 1] = exit.end().max(starts[stratum as usize + 1]);
            }
            (1..starts.len()).for_each(|next| starts[next] = starts[next].max(starts[next - 1]));
            starts
        });
        let (times, first) =
            (vec![0.0; starts[starts.len() - 1]], self.first.as_ref().map(indices));
        Ok(Cohort {
            design: Design::without_ranges(sample, covariates)?,
            strata: Labels::among(&codes, starts.len() - 1),
            spans: Spans { starts, times, exit, first },
            mass: sample.mass.clone(),
            competing: None,
        })
    }
}
