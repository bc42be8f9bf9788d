//! The likelihood without overflow or cancellation, for any range of η.
//!
//! A set of rows is kept as its weight, mean and scatter, all relative to its riskiest row, and
//! sets are only ever merged (Chan, Golub and LeVeque, 1983). Rows that enter late are never
//! subtracted: halving the steps recursively adds each to the O(log n) ranges that it covers.

use std::ops::Range;

use super::hazard::Steps;
use super::likelihood::Centres;
use super::means::RiskSet;
use crate::data::{Column, Design};
use crate::numeric::matrix::{Matrix, add_scaled};
use crate::numeric::newton::Evaluation;
use crate::numeric::sort;
use crate::risk::{Exit, Spans};

pub struct Careful<'a> {
    spans: &'a Spans,
    width: usize,
    /// Row after row, not centred.
    x: Vec<f64>,
    offset: Option<Vec<f64>>,
    mass: Option<Vec<f64>>,
    by_exit: Vec<u32>,
    bins: Vec<usize>,
}

impl<'a> Careful<'a> {
    pub fn new(design: &Design, spans: &'a Spans, mass: Option<&Column>) -> Self {
        let (by_exit, bins) =
            sort::order_by_group(design.len, spans.n_bins(), |row| spans.exit[row].bin());
        let values = |column: &Column| column.values().into_owned();
        Self {
            spans,
            width: design.width(),
            x: design.to_rows(&design.origin()),
            offset: design.offset.as_ref().map(values),
            mass: mass.map(values),
            by_exit,
            bins,
        }
    }

    /// The likelihood at `beta`. An observer is also shown each risk set.
    pub fn evaluate(
        &self,
        steps: &Steps,
        beta: &[f64],
        mut observer: Observer<'_, '_>,
    ) -> Evaluation {
        let empty = Moments::new(self.width);
        let mut pass = Pass {
            merger: Merger { rows: self, beta, shift: vec![0.0; self.width] },
            steps,
            stratum: 0,
            from_start: empty.clone(),
            at_risk: empty.clone(),
            events: empty.clone(),
            total: Evaluation::zeros(self.width),
        };
        for (stratum, range) in
            self.spans.strata().enumerate().filter(|(_, range)| !range.is_empty())
        {
            let bins = Exit::at(range.start, false).bin()..Exit::at(range.end, false).bin();
            let rows = self.by_exit[self.bins[bins.start]..self.bins[bins.end]].iter().copied();
            let late: Vec<u32> = rows.filter(|&row| self.is_late(row, range.start)).collect();
            pass.stratum = stratum;
            pass.from_start.anchor = None;
            pass.descend(range, &late, &empty, &mut observer);
        }
        pass.total
    }

    fn is_late(&self, row: u32, stratum_start: usize) -> bool {
        self.spans.first.as_ref().is_some_and(|first| first[row as usize] as usize > stratum_start)
    }

    fn span(&self, row: u32) -> Range<usize> {
        let first = self.spans.first.as_ref().map_or(0, |first| first[row as usize] as usize);
        first..self.spans.exit[row as usize].end()
    }

    fn leaving(&self, step: usize, event: bool) -> &[u32] {
        let bin = Exit::at(step, event).bin();
        &self.by_exit[self.bins[bin]..self.bins[bin + 1]]
    }

    fn x(&self, row: u32) -> &[f64] {
        &self.x[row as usize * self.width..][..self.width]
    }

    fn offset(&self, row: u32) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row as usize])
    }

    fn mass(&self, row: u32) -> f64 {
        self.mass.as_ref().map_or(1.0, |mass| mass[row as usize])
    }
}

/// A set of rows, weighted by w·e^η.
#[derive(Clone)]
struct Moments {
    /// The row with the largest η. The set is empty without one.
    anchor: Option<u32>,
    /// Σ w·e^(η − the anchor's η).
    weight: f64,
    /// The mean of x less the anchor's x.
    mean: Vec<f64>,
    /// The weighted sum of squares and products about the mean.
    scatter: Matrix,
}

impl Moments {
    fn new(width: usize) -> Self {
        Self { anchor: None, weight: 0.0, mean: vec![0.0; width], scatter: Matrix::zeros(width) }
    }
}

struct Merger<'a> {
    rows: &'a Careful<'a>,
    beta: &'a [f64],
    shift: Vec<f64>,
}

impl Merger<'_> {
    /// Sets `shift` to the x of `row` less that of `from`, and returns the same difference in η.
    fn compare(&mut self, row: u32, from: u32) -> f64 {
        let mut eta = self.rows.offset(row) - self.rows.offset(from);
        let pairs = self.rows.x(row).iter().zip(self.rows.x(from));
        for ((shift, (x, from)), beta) in self.shift.iter_mut().zip(pairs).zip(self.beta) {
            *shift = x - from;
            eta += *shift * beta;
        }
        eta
    }

    fn add_row(&mut self, set: &mut Moments, row: u32) {
        self.merge(set, row, self.rows.mass(row), None);
    }

    fn add_set(&mut self, set: &mut Moments, other: &Moments) {
        if let Some(anchor) = other.anchor {
            self.merge(set, anchor, other.weight, Some(other));
        }
    }

    fn merge(&mut self, set: &mut Moments, anchor: u32, mut weight: f64, other: Option<&Moments>) {
        if set.anchor.is_none() {
            (set.anchor, set.weight) = (Some(anchor), 0.0);
            set.mean.fill(0.0);
            set.scatter.clear();
        }
        let gap = self.compare(anchor, set.anchor.unwrap_or(anchor));
        let mut scale = (-gap.abs()).exp();
        if gap > 0.0 {
            set.anchor = Some(anchor);
            set.weight *= scale;
            set.scatter.scale(scale);
            add_scaled(&mut set.mean, -1.0, &self.shift);
            self.shift.fill(0.0);
            scale = 1.0;
        }
        weight *= scale;
        if let Some(other) = other {
            add_scaled(&mut self.shift, 1.0, &other.mean);
            set.scatter.add(scale, &other.scatter);
        }
        let total = set.weight + weight;
        let (old, new) = (set.weight / total, weight / total);
        for (mean, shift) in set.mean.iter_mut().zip(&mut self.shift) {
            (*mean, *shift) = (old * *mean + new * *shift, *shift - *mean);
        }
        set.scatter.add_outer(old * weight, &self.shift);
        set.weight = total;
    }
}

type Observer<'a, 'b> = Option<(&'a Centres, &'b mut dyn FnMut(RiskSet<'_>))>;

struct Pass<'a> {
    merger: Merger<'a>,
    steps: &'a Steps,
    stratum: usize,
    /// The rows at risk from the stratum's first step until at least the current one.
    from_start: Moments,
    at_risk: Moments,
    events: Moments,
    total: Evaluation,
}

impl Pass<'_> {
    /// Takes `steps` from the last to the first. The rows in `covering` are at risk at all of
    /// them; those in `late` at some or all.
    fn descend(
        &mut self,
        steps: Range<usize>,
        late: &[u32],
        covering: &Moments,
        observer: &mut Observer<'_, '_>,
    ) {
        let rows = self.merger.rows;
        let (mut wider, mut partial) = (None, Vec::new());
        for (&row, span) in late.iter().map(|row| (row, rows.span(*row))) {
            if span.start <= steps.start && span.end >= steps.end {
                self.merger.add_row(wider.get_or_insert_with(|| covering.clone()), row);
            } else if span.start < steps.end && span.end > steps.start {
                partial.push(row);
            }
        }
        let covering = wider.as_ref().unwrap_or(covering);
        if partial.is_empty() {
            steps.rev().for_each(|step| self.step(step, covering, observer));
        } else {
            let middle = steps.start.midpoint(steps.end);
            self.descend(middle..steps.end, &partial, covering, observer);
            self.descend(steps.start..middle, &partial, covering, observer);
        }
    }

    fn step(&mut self, step: usize, late: &Moments, observer: &mut Observer<'_, '_>) {
        let Self { merger, at_risk, events, total, .. } = self;
        let (rows, mass) = (merger.rows, self.steps.mass()[step]);
        for &row in [false, true].iter().flat_map(|&event| rows.leaving(step, event)) {
            if !rows.is_late(row, self.steps.starts[self.stratum]) {
                merger.add_row(&mut self.from_start, row);
            }
        }
        let at_risk = match late.anchor {
            None => &self.from_start,
            Some(_) => {
                at_risk.anchor = None;
                merger.add_set(at_risk, late);
                merger.add_set(at_risk, &self.from_start);
                &*at_risk
            }
        };
        let anchor = at_risk.anchor.expect("a step's own events are at risk");

        events.anchor = None;
        for &row in rows.leaving(step, true) {
            total.value += rows.mass(row) * merger.compare(row, anchor);
            add_scaled(&mut total.gradient, rows.mass(row), &merger.shift);
            merger.add_row(events, row);
        }
        let gap = merger.compare(events.anchor.expect("a step has events"), anchor);
        let tied = self
            .steps
            .ties
            .average(self.steps.count[step], gap.exp() * events.weight / at_risk.weight);
        // x̄ − x̄_events.
        let apart = &mut merger.shift;
        for ((apart, all), events) in apart.iter_mut().zip(&at_risk.mean).zip(&events.mean) {
            *apart = all - (*apart + events);
        }

        total.value -= mass * (at_risk.weight.ln() + tied.log_shrink);
        add_scaled(&mut total.gradient, -mass, &at_risk.mean);
        total.information.add(mass * tied.inflation() / at_risk.weight, &at_risk.scatter);
        if tied.q_mean > 0.0 {
            let removed = mass * tied.share * tied.q_mean;
            add_scaled(&mut total.gradient, -removed, apart);
            total.information.add(-removed / events.weight, &events.scatter);
            total.information.add_outer(-mass * tied.share * tied.inflated_q(), apart);
        }

        if let Some((centres, visit)) = observer {
            let (centre, centre_offset) = centres.of(self.stratum);
            let mut mean: Vec<f64> =
                rows.x(anchor).iter().zip(centre).map(|(x, c)| x - c).collect();
            let eta = crate::numeric::matrix::dot(&mean, merger.beta)
                + (rows.offset(anchor) - centre_offset);
            add_scaled(&mut mean, 1.0, &at_risk.mean);
            apart.iter_mut().for_each(|apart| *apart *= tied.share * f64::from(tied.q_mean > 0.0));
            visit(RiskSet {
                step,
                log_sum: eta + at_risk.weight.ln(),
                tied,
                mean: &mean,
                tilt: apart,
            });
        }
    }
}
