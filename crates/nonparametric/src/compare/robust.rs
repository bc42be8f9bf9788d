//! The robust covariance of log-rank scores (Lin and Wei, 1989).
//!
//! With pⱼ the share of group j in the risk set, a row of group g has the influence
//! Σ w (1[j = g] − pⱼ)(dN − Y d/n) on score j. The weights w count as known.

use super::sums::EventTime;
use crate::data::{Sample, Units};
use crate::error::{Result, refuse};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::risk::Spans;

/// The most numbers that may be held for event times and clusters: 4 GB.
const MOST_CELLS: usize = 1 << 29;

/// The parts of the rows' influences, with a value for each event time and group.
pub struct Influences {
    spans: Spans,
    units: Units,
    groups: usize,
    /// w pⱼ d/n, and once complete its sum over the stratum's event times so far.
    drifts: Vec<f64>,
    /// w pⱼ (1 − d/n).
    jumps: Vec<f64>,
    /// The event times before this one are yet to be recorded.
    recorded: usize,
}

impl Influences {
    pub fn new(sample: &Sample, groups: usize) -> Result<Self> {
        let (spans, units) = (Spans::new(sample)?, Units::new(sample));
        let times = spans.n_event_times();
        if (2 * times + units.of_row.as_ref().map_or(0, |_| units.len)) * groups > MOST_CELLS {
            refuse!(
                "a robust test of {groups} groups at {times} event times needs too much memory. \
                 Compare fewer groups, or round the times"
            );
        }
        let zeros = || vec![0.0; times * groups];
        Ok(Self { spans, units, groups, drifts: zeros(), jumps: zeros(), recorded: times })
    }

    /// Takes the event times from the last to the first.
    pub fn record(&mut self, time: &EventTime<'_>) {
        let &EventTime { weight, at_risk, n, d } = time;
        self.recorded -= 1;
        let start = self.recorded * self.groups;
        add_scaled(&mut self.drifts[start..], weight / n * (d / n), at_risk);
        add_scaled(&mut self.jumps[start..], weight / n * ((n - d) / n), at_risk);
    }

    /// The covariance of the scores, where `group_of` has each row's group.
    pub fn covariance(mut self, sample: &Sample, group_of: &[u32]) -> Matrix {
        let k = self.groups;
        for times in self.spans.strata() {
            for cell in (times.start + 1) * k..times.end * k {
                self.drifts[cell] += self.drifts[cell - k];
            }
        }
        let strata = sample.strata.indices();
        let fill = |rows: std::ops::Range<usize>, out: &mut [f64]| {
            for (row, out) in rows.zip(out.chunks_mut(k)) {
                self.of_row(row, self.spans.starts[strata[row] as usize], out);
                // The scores sum to zero, which gives the row's own without cancellation.
                let own = group_of[row] as usize;
                out[own] = 0.0;
                out[own] = -out.iter().sum::<f64>();
            }
        };
        self.units.covariance(k, || &fill)
    }

    /// A row's influence on the scores of other groups. Its stratum's event times start at
    /// `origin`.
    #[inline(always)]
    fn of_row(&self, row: usize, origin: usize, out: &mut [f64]) {
        let exit = self.spans.exit[row];
        let first = self.spans.first.as_ref().map_or(origin, |first| first[row] as usize);
        let survived = exit.end() - usize::from(exit.is_event());
        out.fill(0.0);
        if survived > first {
            add_scaled(out, 1.0, &self.drifts[(survived - 1) * self.groups..]);
            if first > origin {
                add_scaled(out, -1.0, &self.drifts[(first - 1) * self.groups..]);
            }
        }
        if exit.is_event() {
            add_scaled(out, -1.0, &self.jumps[survived * self.groups..]);
        }
    }
}
