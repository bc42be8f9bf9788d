//! The weighted partial likelihood, by sweeps over cells.
//!
//! A step's risk set has two parts. Those still followed pile up as time runs backwards. Those who
//! had a competing event at some earlier s pile up as it runs forwards, with weight 1/G(s−), and
//! that pile counts G(t−) times. Neither pile ever loses a row, so each keeps a running mean, and
//! the information is a sum of squared distances from running means: nothing is ever cancelled.

use super::cells::Risks;
use super::cohort::{Cohort, Ending, Stratum};
use super::pool::{Pool, Wide};
use crate::numeric::matrix::add_scaled;
use crate::numeric::newton::Evaluation;
use crate::numeric::simd::fours::{Four, add_row, fours};
use crate::numeric::simd::{Gram, SLACK, vectorised};

/// Sums at one step.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct Sums {
    /// The relative risks of those with a competing event, as they count here.
    competing: Wide,
    /// The baseline's rise, d over the relative risks of the whole risk set.
    pub hazard: Wide,
    /// Σ hazard up to and including this step.
    so_far: Wide,
    /// Σ G × hazard from this step on.
    pub to_come: Wide,
}

pub struct Likelihood<'a> {
    pub cohort: &'a Cohort,
    pub risks: Risks,
    pub sums: Vec<Sums>,
    /// Each step's mean of x over its risk set, padded.
    means: Vec<Four>,
    /// The events that each cell is expected to have; empty where each row is a cell.
    expected: Vec<f64>,
}

impl<'a> Likelihood<'a> {
    pub fn new(cohort: &'a Cohort) -> Self {
        let n_event_times = cohort.step_times.len();
        Self {
            cohort,
            risks: Risks::new(cohort),
            sums: bytemuck::zeroed_vec(n_event_times),
            means: bytemuck::zeroed_vec(n_event_times * fours(cohort.width)),
            expected: vec![0.0; cohort.bounds.as_ref().map_or(0, |_| cohort.cells.len())],
        }
    }

    /// The mean of x over a step's risk set, at the last β evaluated.
    #[inline(always)]
    pub fn mean(&self, step: usize) -> &[f64] {
        let stride = fours(self.cohort.width);
        self.means[step * stride..][..stride].as_flattened()
    }

    pub fn evaluate(&mut self, beta: &[f64]) -> Evaluation {
        let (cohort, width) = (self.cohort, self.cohort.width);
        self.risks.weigh(cohort, beta);
        let (mut value, mut score, mut products) =
            (0.0, vec![[0.0; 4]; fours(width)], Gram::new(width));
        for stratum in cohort.strata.iter().filter(|stratum| !stratum.steps.is_empty()) {
            value += self.find_hazards(stratum);
            vectorised!(self.sweep_competing(stratum, &mut products));
            vectorised!(self.sweep_followed(stratum, &mut score, &mut products));
        }
        let (mut gradient, mut information) =
            (score.as_flattened()[..width].to_vec(), products.finish());
        if cohort.bounds.is_some() {
            let (score, products) = self.risks.spread(cohort, &self.expected);
            add_scaled(&mut gradient, 1.0, &score);
            information.add(1.0, &products);
        }
        Evaluation { value, gradient, information, loss: 1.0 }
    }

    /// Fills in a stratum's sums, and returns its log-likelihood.
    fn find_hazards(&mut self, stratum: &Stratum) -> f64 {
        let range = stratum.cells.clone();
        let cells =
            || self.cohort.cells[range.clone()].iter().zip(&self.risks.total[range.clone()]);
        let (mut pile, mut step) = (Wide::default(), stratum.steps.start);
        for (cell, &total) in cells() {
            if cell.opens_step {
                self.sums[step].competing = pile * cell.uncensored;
                step += 1;
            } else if cell.ending == Ending::Competing {
                pile = pile + total * (1.0 / cell.uncensored);
            }
        }
        let (mut followed, mut to_come, mut value) = (Wide::default(), Wide::default(), 0.0);
        // Every cell of a step's own time is in its risk set.
        let mut time_end = range.end;
        for (index, (cell, &total)) in range.clone().zip(cells()).rev() {
            followed = followed + total;
            if !cell.opens_time {
                continue;
            }
            let here = index..std::mem::replace(&mut time_end, index);
            let mut events =
                here.filter(|&i| self.cohort.cells[i].ending == Ending::Own).peekable();
            if events.peek().is_some() {
                step -= 1;
                let sums = &mut self.sums[step];
                let whole = followed + sums.competing;
                sums.hazard = whole.under(self.cohort.step_masses[step]);
                to_come = to_come + sums.hazard * cell.uncensored;
                sums.to_come = to_come;
                let log = whole.value.ln();
                for i in events {
                    let eta = self.risks.mean_log[i] + (self.risks.total[i].scale - whole.scale);
                    value += self.cohort.cells[i].mass * (eta - log);
                }
            }
        }
        let mut so_far = Wide::default();
        for sums in &mut self.sums[stratum.steps.clone()] {
            so_far = so_far + sums.hazard;
            sums.so_far = so_far;
        }
        value
    }

    /// Adds the spread among those with a competing event, and leaves their mean at each step.
    #[inline(always)]
    fn sweep_competing(&mut self, stratum: &Stratum, products: &mut Gram) {
        let (cohort, width) = (self.cohort, self.cohort.width);
        let (means, stride) = (self.risks.means(cohort), fours(width));
        let (mut pile, mut step) = (Pool::new(width), stratum.steps.start);
        if !self.expected.is_empty() {
            self.expected[stratum.cells.clone()].fill(0.0);
        }
        for (index, cell) in stratum.cells.clone().zip(&cohort.cells[stratum.cells.clone()]) {
            if cell.opens_step {
                self.means[step * stride..][..stride].copy_from_slice(&pile.mean);
                step += 1;
                if step == stratum.steps.end {
                    break;
                }
            } else if cell.ending == Ending::Competing {
                let weight = self.risks.total[index] * (1.0 / cell.uncensored);
                let expected = weight.times(self.sums[step].to_come);
                let shares;
                (pile.weight, shares) = pile.weight.join(weight);
                let gap = products.push(expected * shares.old);
                shares.blend(&mut pile.mean, &means[index * width..], gap);
                self.expected.get_mut(index).into_iter().for_each(|sum| *sum = expected);
            }
        }
    }

    /// Adds the spread among those still followed and between the two parts, and the score.
    #[inline(always)]
    fn sweep_followed(&mut self, stratum: &Stratum, score: &mut [Four], products: &mut Gram) {
        let (cohort, width) = (self.cohort, self.cohort.width);
        let (means, stride) = (self.risks.means(cohort), fours(width));
        let (mut pile, mut steps_left) = (Pool::new(width), stratum.steps.end);
        let (mut gap, mut events) = (vec![0.0; width + SLACK], 0..0);
        for (index, cell) in stratum.cells.clone().zip(&cohort.cells[stratum.cells.clone()]).rev() {
            let (step, weight) = (steps_left - 1, self.risks.total[index]);
            let sums = &self.sums[step];
            let expected = weight.times(sums.so_far);
            let shares;
            (pile.weight, shares) = pile.weight.join(weight);
            let row = products.push(expected * shares.old);
            shares.blend(&mut pile.mean, &means[index * width..], row);
            self.expected.get_mut(index).into_iter().for_each(|sum| *sum += expected);
            if cell.ending == Ending::Own {
                events = index..events.end.max(index + 1);
            }
            if !cell.opens_time || events.is_empty() {
                continue;
            }
            let mean = &mut self.means[step * stride..][..stride];
            let (_, shares) = sums.competing.join(pile.weight);
            let row = products.push(cohort.step_masses[step] * shares.old * shares.new);
            shares.blend(mean, pile.values(), row);
            for index in std::mem::take(&mut events) {
                let pairs = means[index * width..].as_chunks::<4>().0.iter().zip(&*mean);
                for (gap, (x, mean)) in gap.as_chunks_mut::<4>().0.iter_mut().zip(pairs) {
                    *gap = std::array::from_fn(|i| x[i] - mean[i]);
                    std::hint::black_box(());
                }
                add_row(score, cohort.cells[index].mass, &gap);
            }
            steps_left = step;
            if step == stratum.steps.start {
                break;
            }
        }
    }
}
