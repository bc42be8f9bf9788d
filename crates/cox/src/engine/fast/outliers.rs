//! A few rows whose η is too wide for the running sums. There they have a risk score of 0, and
//! each joins S⁰ directly, on the log scale, at the event times where it counts: a high one at all
//! of its own, and a low one where the other rows weigh next to nothing. From then on it is known
//! by its *share* r/S⁰ of each such risk set, which cannot overflow.

use std::ops::Range;

use super::Layout;
use super::hazard::{Hazard, MOST_CANCELLATION, WIDEST_PREDICTOR, Wide};
use crate::engine::{Cohort, EventTimes};

/// At most one row in so many is an outlier.
pub const RARITY: usize = 64;

pub struct Outlier {
    /// Among the layout's rows.
    pub place: usize,
    /// Centred as the layout's rows are.
    pub x: Vec<f64>,
    log_risk: f64,
    span: Range<usize>,
    is_event: bool,
    /// The event times through which it stays after a competing event, and its weight.
    competing: (Range<usize>, f64),
}

pub struct Share {
    pub t: usize,
    /// Among [`Outliers::rows`].
    pub row: usize,
    pub share: f64,
    /// Whether the row has its event at t.
    pub is_event: bool,
}

/// A risk set with its outliers.
pub struct Joined {
    pub t: usize,
    /// The divisor of the other rows' sums. It is infinite where they count for nothing.
    pub s0: f64,
    pub log_s0: f64,
    /// The share of the outliers that have their event here.
    pub events: f64,
}

#[derive(Default)]
pub struct Outliers {
    pub rows: Vec<Outlier>,
    /// By event time: whether a high outlier is at risk.
    has_high: Vec<bool>,
    /// Beside a sum above this, the low outliers are far below rounding.
    floor: f64,
    /// How much more work joining may take before the stable form would be the cheaper.
    budget: usize,
    /// Both latest first.
    pub joined: Vec<Joined>,
    shares: Vec<Share>,
}

impl Outliers {
    /// `None` if the `wide` rows of the layout are too many.
    pub fn new(cohort: &Cohort, layout: &dyn Layout, wide: &[Wide]) -> Option<Self> {
        let (len, mut all) = (cohort.design.len, Self::default());
        if wide.len() > len / RARITY || wide.iter().any(|wide| !wide.eta.is_finite()) {
            return None;
        }
        for &Wide { place, eta } in wide {
            let (row, x) = layout.row(place);
            let stratum = cohort.strata.codes.get(row) as usize;
            let (span, mass) =
                (cohort.span(row, stratum), cohort.mass.as_ref().map_or(1.0, |mass| mass.get(row)));
            let weight = cohort.competing.as_ref().map_or(0.0, |weights| weights[row]);
            let end = if weight > 0.0 { cohort.spans.starts[stratum + 1] } else { span.end };
            if eta > 0.0 {
                all.has_high.resize(cohort.spans.n_event_times(), false);
                all.has_high[span.start..end].fill(true);
            } else {
                all.floor += mass * weight.max(1.0) * (-WIDEST_PREDICTOR / 2.0).exp();
            }
            let (is_event, competing) =
                (cohort.spans.exit[row].is_event(), (span.end..end, weight));
            all.rows.push(Outlier {
                place,
                x,
                log_risk: eta + mass.ln(),
                span,
                is_event,
                competing,
            });
        }
        Some(Self { budget: 32 * len, ..all })
    }

    /// Whether they count at an event time where the other rows have some `sum`.
    #[inline(always)]
    pub fn count_at(&self, t: usize, sum: f64) -> bool {
        sum < self.floor || self.has_high.get(t) == Some(&true)
    }

    /// Joins them to the other rows' `sum` at an event time before the last one joined.
    #[cold]
    pub fn join(&mut self, times: &EventTimes, t: usize, sum: f64) -> Option<&Joined> {
        let (from, g) = (self.shares.len(), times.uncensored.as_ref().map_or(0.0, |g| g[t]));
        let mut largest = sum.max(0.0).ln();
        for (row, Outlier { log_risk, span, is_event, competing, .. }) in
            self.rows.iter().enumerate()
        {
            if (span.start..competing.0.end).contains(&t) {
                let log = log_risk + if t < span.end { 0.0 } else { (g * competing.1).ln() };
                largest = largest.max(log);
                let is_event = *is_event && t + 1 == span.end;
                self.shares.push(Share { t, row, share: log, is_event });
            }
        }
        self.budget = self.budget.checked_sub(self.rows.len() + 16 * (self.shares.len() - from))?;
        // A share is rounded in proportion to the η that it comes from.
        if largest.abs() > MOST_CANCELLATION {
            return None;
        }
        let (shares, scale) = (&mut self.shares[from..], (-largest).exp());
        shares.iter_mut().for_each(|own| own.share = (own.share - largest).exp());
        let others = if sum > 0.0 { sum * scale } else { 0.0 };
        let total = shares.iter().fold(others, |total, own| total + own.share);
        shares.iter_mut().for_each(|own| own.share /= total);
        self.joined.push(Joined {
            t,
            s0: if sum > 0.0 { total / scale } else { f64::INFINITY },
            log_s0: largest + total.ln(),
            events: shares.iter().filter(|own| own.is_event).map(|own| own.share).sum(),
        });
        self.joined.last()
    }

    /// The shares at some event times.
    pub fn shares(&self, times: Range<usize>) -> &[Share] {
        let place = |start: usize| self.shares.partition_point(|own| own.t >= start);
        &self.shares[place(times.end)..place(times.start)]
    }
}

impl Hazard {
    /// The expected events of each outlier that has any, with its covariates.
    pub fn expected_of_outliers(&self, times: &EventTimes) -> impl Iterator<Item = (f64, &[f64])> {
        let Outliers { rows, shares, .. } = &self.outliers;
        let mut expected = vec![0.0; rows.len()];
        for &Share { t, row, share, is_event } in shares {
            let factor = self.tied(t..t + 1).first().map_or(1.0, |(_, efron)| {
                efron.hazard_factor() - f64::from(is_event) * efron.q_mean
            });
            expected[row] += times.mass()[t] * share * factor;
        }
        expected.into_iter().zip(rows.iter().map(|row| &row.x[..])).filter(|row| row.0 > 0.0)
    }
}
