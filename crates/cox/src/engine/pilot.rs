//! A guess at β for a large cohort with outlying covariates. An outlier's e^η bends the likelihood
//! sharply, so that Newton's method needs many steps. They are taken here on a sample of the rows,
//! which has every outlier, and in which each other row stands for those that were passed over.

use super::fast::RARITY;
use super::{Cohort, EventTimes, Likelihood};
use crate::data::{BLOCK, Column, Design, Indicators, Labels};
use crate::error::Result;
use crate::numeric::newton::{self, Evaluation, Problem};
use crate::numeric::parallel;
use crate::numeric::simd::{self, vectorised};
use crate::risk::{Exit, Spans};

/// One row in so many is sampled.
const STRIDE: usize = 48;
/// The fewest events that the sample should have for each coefficient and each stratum.
const FEWEST_EVENTS: f64 = 40.0;
/// Consecutive rows are sampled together, as many as share a cache line.
const RUN: usize = 8;
/// A value is outlying if it is so many times further from the median than most values lie apart.
const FAR: f64 = 8.0;

/// The guess and the sample's likelihood near it, if the cohort is large and has outliers. `watch`
/// is called before each step.
pub fn pilot(
    cohort: &Cohort,
    times: &EventTimes,
    watch: &mut dyn FnMut() -> Result<()>,
) -> Result<Option<(Vec<f64>, Evaluation)>> {
    let design = &cohort.design;
    let needed = STRIDE as f64 * FEWEST_EVENTS * (design.width() + times.starts.len()) as f64;
    let events = vectorised!(simd::sum(&times.count));
    if events.min(design.len as f64) < needed {
        return Ok(None);
    }
    let outliers: Vec<_> =
        design.columns.iter().zip(&design.ranges).map(|(x, &range)| outlying(x, range)).collect();
    let Some((rows, weights)) = sample(cohort, outliers.concat()) else { return Ok(None) };
    let (thin, times) = thin(cohort, times, &rows, weights);
    let mut likelihood = Likelihood::new(&thin, &times);
    let problem = Problem::from_zero(design.ranges.clone(), times.total_mass, 30);
    let evaluate = |beta: &[f64], free: &[bool]| watch().map(|()| likelihood.evaluate(beta, free));
    let (mut guess, last) = newton::approach(&problem, 1.0, evaluate)?;
    // An estimate within its own error of 0 is no better than 0, and far worse for a rare level
    // that has no events in the sample.
    let mass = STRIDE as f64 * times.total_mass / events;
    for (j, beta) in guess.iter_mut().enumerate().filter(|(j, _)| outliers[*j].is_empty()) {
        *beta = if *beta * *beta * last.information[(j, j)] < mass { 0.0 } else { *beta };
    }
    Ok(guess.iter().all(|beta| beta.is_finite()).then_some((guess, last)))
}

/// The rows with outlying values, unless those are too many to be called so.
fn outlying(column: &Column, range: f64) -> Vec<u32> {
    let mut some: [f64; 63] = std::array::from_fn(|i| column.get((2 * i + 1) * column.len() / 126));
    some.sort_unstable_by(f64::total_cmp);
    let (median, spread) = (some[31], some[59] - some[3]);
    // A column that is mostly constant is probably an indicator.
    let limit = FAR * if spread > 0.0 { spread } else { 1.0 };
    let (mut rows, mut reader) = (Vec::new(), column.reader());
    for block in parallel::blocks(0..if range > limit { column.len() } else { 0 }, BLOCK / 8) {
        let (values, is_far) = (reader.read(block.clone()), |x: &f64| (x - median).abs() > limit);
        if values.iter().fold(false, |any, x| any | is_far(x)) {
            rows.extend(block.zip(values).filter(|(_, x)| is_far(x)).map(|(row, _)| row as u32));
        }
    }
    if rows.len() > column.len() / RARITY { Vec::new() } else { rows }
}

/// The sampled rows, and how many each stands for. The outliers stand for themselves. So do the
/// rows that leave while an outlier is briefly at risk, since their exact number decides its pull.
fn sample(cohort: &Cohort, mut certain: Vec<u32>) -> Option<(Vec<u32>, Vec<f64>)> {
    let (len, spans) = (cohort.design.len, &cohort.spans);
    if certain.is_empty() {
        return None;
    }
    let (mut is_exposed, brief) =
        (vec![false; spans.n_event_times() + 1], spans.n_event_times() / (4 * STRIDE));
    let mut left = brief;
    for row in certain.iter().map(|&row| row as usize) {
        let span = cohort.span(row, cohort.strata.codes.get(row) as usize);
        if span.len() <= left {
            left -= span.len();
            is_exposed[span.start + 1..span.end + 1].fill(true);
        }
    }
    if left < brief {
        certain
            .extend((0..).zip(&spans.exit).filter(|(_, e)| is_exposed[e.end()]).map(|row| row.0));
    }
    // Each run has another place in its stretch, which no period in the rows can match.
    let runs = (0..len / (STRIDE * RUN)).map(|k| k * STRIDE + k * k / 7 % STRIDE);
    let drawn = runs.flat_map(|run| run * RUN..(run + 1) * RUN).map(|row| (row as u32, STRIDE));
    let mut rows: Vec<_> = certain.into_iter().map(|row| (row, 1)).chain(drawn).collect();
    rows.sort();
    rows.dedup_by_key(|row| row.0);
    (rows.len() <= len / 8).then(|| rows.iter().map(|&(row, weight)| (row, weight as f64)).unzip())
}

/// Some rows with their masses multiplied by `weights`, among the event times that they have.
fn thin(
    cohort: &Cohort,
    times: &EventTimes,
    rows: &[u32],
    mut weights: Vec<f64>,
) -> (Cohort, EventTimes) {
    let (Cohort { design, spans, .. }, rows) = (cohort, || rows.iter().map(|&row| row as usize));
    let take = |column: &Column| Column::new("", rows().map(|row| column.get(row)).collect());
    let relabel = |all: &Labels| Labels { codes: take(&all.codes), ..all.clone() };
    // For each event time, how many before it are kept.
    let mut ranks = vec![0u32; times.len() + 1];
    rows().map(|row| spans.exit[row]).filter(|e| e.is_event()).for_each(|e| ranks[e.end()] = 1);
    let kept: Vec<usize> = (0..times.len()).filter(|t| ranks[t + 1] == 1).collect();
    (0..times.len()).for_each(|t| ranks[t + 1] += ranks[t]);

    let strata = relabel(&cohort.strata);
    let place = |(row, stratum): (usize, u32)| {
        let span = cohort.span(row, stratum as usize);
        match (ranks[span.start], ranks[span.end]) {
            (first, end) if first == end => (0, Exit::NEVER),
            (first, end) => (first, Exit::at(end as usize - 1, spans.exit[row].is_event())),
        }
    };
    let (first, exit) = rows().zip(strata.indices()).map(place).unzip();
    let spans = Spans {
        starts: spans.starts.iter().map(|&t| ranks[t] as usize).collect(),
        times: kept.iter().map(|&t| spans.times[t]).collect(),
        exit,
        first: spans.first.as_ref().map(|_| first),
    };
    if let Some(mass) = &cohort.mass {
        weights.iter_mut().zip(rows()).for_each(|(weight, row)| *weight *= mass.get(row));
    }
    let mass = Some(Column::new("", weights));
    let mut events = EventTimes::of_masses(&spans, None, mass.as_ref(), times.ties);
    events.uncensored = times.uncensored.as_ref().map(|g| kept.iter().map(|&t| g[t]).collect());
    let competing = cohort.competing.as_ref().map(|all| {
        rows().zip(&spans.exit).map(|(row, exit)| all[row] * f64::from(exit.end() > 0)).collect()
    });

    let factor = |own: &Indicators| Indicators { labels: relabel(&own.labels), ..own.clone() };
    let factors: Vec<_> = design.factors.iter().map(factor).collect();
    let mut columns = vec![None; design.width()];
    for Indicators { labels, levels } in &factors {
        levels.iter().for_each(|&(code, j)| columns[j] = Some(labels.indicator(code)));
    }
    let columns = columns.into_iter().zip(&design.columns);
    let columns = columns.map(|(level, column)| level.unwrap_or_else(|| take(column))).collect();
    let dense = Design::of_columns(columns, design.offset.as_ref().map(take), spans.exit.len());
    (Cohort { design: Design { factors, ..dense }, spans, strata, mass, competing }, events)
}
