//! The middle of the sandwich: the squares of each row's influence η + ψ on the score.
//!
//! η is the row's own weighted score residual. ψ = ∫ q/n dMᶜ is its effect through G, where Mᶜ is
//! its censoring martingale, and q(u) sums (x − x̄) × expected events over the steps that follow the
//! censorings at u and the competing events that precede them.

use super::cohort::{Ending, Stratum, in_order};
use super::likelihood::Likelihood;
use super::pool::Pool;
use crate::data::{Sample, Units};
use crate::numeric::matrix::Matrix;
use crate::numeric::simd::fours::{Four, add_row, fours};
use crate::numeric::simd::{Gram, SLACK, vectorised};

/// Where influences go: squared at once, or summed by cluster first.
struct Squares {
    products: Gram,
    /// Each sorted row's [`Units::factor`], unless all are 1.
    factors: Option<Vec<f64>>,
    /// Each sorted row's cluster, and each cluster's sum.
    clusters: Option<(Vec<u32>, Vec<Four>)>,
}

impl Squares {
    fn new(sample: &Sample, order: &[u32], width: usize) -> Self {
        // Without entry a subject has one row, so ids group nothing.
        let units = Units::new(&Sample { subjects: None, ..sample.clone() });
        let clusters = units.of_row.map(|of_row| {
            let sums = bytemuck::zeroed_vec(units.len * fours(width));
            (order.iter().map(|&row| of_row[row as usize]).collect(), sums)
        });
        let factors = sample.mass.as_ref().map(|_| in_order(&units.factor, order));
        Self { products: Gram::new(width), factors, clusters }
    }

    /// Adds a row whose influence is `value(j)` in the j-th four of `stride`.
    #[inline(always)]
    fn add(&mut self, row: usize, stride: usize, value: impl Fn(usize) -> Four) {
        let factor = self.factors.as_ref().map_or(1.0, |factors| factors[row]);
        if let Some((of_row, sums)) = &mut self.clusters {
            let sum = &mut sums[of_row[row] as usize * stride..][..stride];
            for (j, sum) in sum.chunks_mut(1).enumerate() {
                add_row(sum, factor, &value(j));
            }
        } else {
            let out = self.products.push(factor * factor).as_chunks_mut::<4>().0;
            for (j, out) in out[..stride].iter_mut().enumerate() {
                *out = value(j);
                std::hint::black_box(());
            }
        }
    }

    fn finish(mut self, width: usize) -> Matrix {
        for sum in self.clusters.iter().flat_map(|(_, sums)| sums.chunks(fours(width).max(1))) {
            self.products.push(1.0)[..width].copy_from_slice(&sum.as_flattened()[..width]);
        }
        self.products.finish()
    }
}

impl Likelihood<'_> {
    /// The covariance of the score, at the last β evaluated.
    pub fn score_covariance(&self, sample: &Sample) -> Matrix {
        let mut squares = Squares::new(sample, &self.cohort.order, self.cohort.width);
        for stratum in self.cohort.strata.iter().filter(|stratum| !stratum.steps.is_empty()) {
            let to_come = vectorised!(self.means_to_come(stratum));
            vectorised!(self.add_influences(stratum, &to_come, &mut squares));
        }
        squares.finish(self.cohort.width)
    }

    /// For each step, the mean of x̄ from there on, weighted by G × hazard.
    #[inline(always)]
    fn means_to_come(&self, stratum: &Stratum) -> Vec<Four> {
        let (width, stride) = (self.cohort.width, fours(self.cohort.width));
        let mut means = bytemuck::zeroed_vec(stratum.steps.len() * stride);
        let (mut pool, mut gap) = (Pool::new(width), vec![0.0; width + SLACK]);
        let openers = self.cohort.cells[stratum.cells.clone()].iter().filter(|c| c.opens_step);
        for (step, cell) in stratum.steps.clone().rev().zip(openers.rev()) {
            pool.add(self.sums[step].hazard * cell.uncensored, self.mean(step), &mut gap);
            means[(step - stratum.steps.start) * stride..][..stride].copy_from_slice(&pool.mean);
        }
        means
    }

    #[inline(always)]
    fn add_influences(&self, stratum: &Stratum, means_to_come: &[Four], squares: &mut Squares) {
        let (cohort, width, stride) = (self.cohort, self.cohort.width, fours(self.cohort.width));
        let (cells, cell_means) = (&cohort.cells, self.risks.means(cohort));
        let zeros = vec![[0.0; 4]; stride];
        let to_come = |step: usize| match step < stratum.steps.end {
            true => {
                let means = &means_to_come[(step - stratum.steps.start) * stride..][..stride];
                (self.sums[step].to_come, means)
            }
            false => (Default::default(), &zeros[..]),
        };
        // x̄ so far, weighted by hazard; and x among those with a competing event.
        let (mut past, mut pile) = (Pool::new(width), Pool::new(width));
        // ψ of a row that leaves now uncensored, and of one that is censored.
        let (mut stayed, mut censored) = (zeros.clone(), zeros.clone());
        let mut gap = vec![0.0; width + SLACK];
        let (mut censorings, mut next) =
            (stratum.censorings.iter().peekable(), stratum.steps.start);
        for index in stratum.cells.clone() {
            let cell = cells[index];
            if let Some(now) = censorings.next_if(|now| now.first_cell == index) {
                let (weight, mean) = to_come(next);
                // If nobody stays, no step is to come.
                let size = pile.weight.times(weight) / now.divisor.max(f64::MIN_POSITIVE);
                for j in 0..stride {
                    let q: Four = std::array::from_fn(|i| size * (pile.mean[j][i] - mean[j][i]));
                    stayed[j] = std::array::from_fn(|i| stayed[j][i] - now.hazard * q[i]);
                    censored[j] = std::array::from_fn(|i| stayed[j][i] + q[i]);
                }
            }
            if cell.opens_step {
                past.add(self.sums[next].hazard, self.mean(next), &mut gap);
                next += 1;
            }
            let total = self.risks.total[index];
            let followed = total.times(past.weight);
            // The second term of η: an event's x − x̄, or what is expected after a competing event.
            let (own, lingering, mean, psi) = match cell.ending {
                Ending::Censored => (0.0, 0.0, &zeros[..], &censored[..stride]),
                Ending::Own => (1.0, 0.0, self.mean(next - 1).as_chunks().0, &stayed[..stride]),
                Ending::Competing => {
                    let (weight, (hazard, mean)) = (total * (1.0 / cell.uncensored), to_come(next));
                    pile.add(weight, &cell_means[index * width..], &mut gap);
                    (0.0, weight.times(hazard), mean, &stayed[..stride])
                }
            };
            for row in cohort.rows(index) {
                let x = &cohort.x[row * width..].as_chunks::<4>().0[..stride];
                let share = self.risks.share(index, row) / cohort.mass_of(row);
                let (first, second) = (share * followed, own - share * lingering);
                squares.add(
                    row,
                    stride,
                    #[inline(always)]
                    |j| {
                        let (x, past, mean, psi) = (x[j], past.mean[j], mean[j], psi[j]);
                        std::array::from_fn(|i| {
                            psi[i] + second * (x[i] - mean[i]) - first * (x[i] - past[i])
                        })
                    },
                );
            }
        }
    }
}
