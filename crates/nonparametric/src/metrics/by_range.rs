//! Harrell's C of rows that are never in memory together.
//!
//! Times and risks are each cut into [classes](Cuts). A pair is found in one of three ways:
//!
//! 1. If the survivor is at risk for only some of the event's class of time, among the rows of that
//!    class.
//! 2. Else, if both lie within one range of risk, among the rows of that range. Only the classes of
//!    their times then matter.
//! 3. Else in a table of the mass in each class of time and of risk.
//!
//! A class that is a single value needs only the table, so any number of rows may be tied.

use serde::{Deserialize, Serialize};

use super::concordance::{Compared, Pairs};
use crate::data::{Column, Rules, Sample};
use crate::error::Result;
use crate::risk::{Course, Cuts, Exit, Spans};

#[derive(Serialize, Deserialize)]
pub struct Classes {
    pub times: Cuts,
    pub risks: Cuts,
}

/// A sample whose one column of numbers is the risk.
pub struct Rows<'a> {
    pub sample: &'a Sample,
    /// Each row's stratum, as [`Cuts`] know it.
    pub keys: &'a [u64],
    /// 1 for the copy that a row leaves where it enters, else 0.
    pub copies: &'a [f64],
}

/// Some pairs, and for each row what [`Pairs::influence`] takes.
pub type Found = (Pairs, Vec<[f64; 2]>);

/// The pairs among those rows that are `wanted`.
fn compare(sample: &Sample, wanted: impl Fn(usize) -> bool) -> Result<Found> {
    let mut spans = Spans::new(sample)?;
    (0..sample.len()).filter(|&row| !wanted(row)).for_each(|row| spans.exit[row] = Exit::NEVER);
    let compared = Compared::new(sample, &sample.numbers[0].values(), &spans, None);
    Ok((compared.pairs, compared.by_row(|own| own)))
}

impl Classes {
    fn of_risks(&self, sample: &Sample, keys: &[u64]) -> Vec<usize> {
        let risks = sample.numbers[0].values();
        keys.iter().zip(&*risks).map(|(&key, &risk)| self.risks.class((key, risk))).collect()
    }

    /// The part of each row by its risk.
    pub fn place(&self, sample: &Sample, keys: &[u64], lots: &[u64]) -> Vec<u32> {
        let classes = self.of_risks(sample, keys).into_iter().zip(lots);
        classes.map(|(class, &lot)| self.risks.part_of(class, lot)).collect()
    }

    /// The table of some rows, without copies. It adds up. By class of risk and then of time it has
    /// the mass of the events, and then that of the survivors. Last, by class of time, comes the
    /// mass of the pairs that events would make with themselves.
    pub fn table(&self, sample: &Sample, keys: &[u64]) -> Vec<f64> {
        let (width, height) = (self.times.n_classes(), self.risks.n_classes());
        let mut table = vec![0.0; (2 * height + 1) * width];
        let [mass, weights] = [&sample.mass, &sample.weights].map(|own| sample.or_ones(own));
        let (mass, weights) = (mass.values(), weights.values());
        let rows = self.times.courses(sample, keys).into_iter().zip(self.of_risks(sample, keys));
        for (row, (course, risk)) in rows.enumerate() {
            if course.is_event && self.times.is_crossed(course.exit, keys[row]) {
                table[risk * width + course.exit] += mass[row];
                table[2 * height * width + course.exit] += mass[row] * weights[row];
            }
            let survived = &mut table[(height + risk) * width..][course.survived];
            survived.iter_mut().for_each(|sum| *sum += mass[row]);
        }
        table
    }

    /// The pairs of the first kind, in one part by time.
    pub fn within_times(&self, Rows { sample, keys, copies }: Rows<'_>) -> Result<Found> {
        let times = sample.time.values();
        compare(sample, |row| {
            copies[row] == 1.0 || self.times.class((keys[row], times[row])).is_multiple_of(2)
        })
    }

    /// The pairs of the second kind, in one part by risk. Each row also gets its pairs of the third
    /// kind, from the whole `table`.
    pub fn within_risks(&self, rows: Rows<'_>, table: &[f64]) -> Result<Found> {
        let Rows { sample, keys, copies } = rows;
        let (courses, risks) = (self.times.courses(sample, keys), self.of_risks(sample, keys));
        // The events of class c are put at time 2c + 1.
        let times = |time: fn(&Course) -> usize| {
            Column::new("", courses.iter().map(|course| time(course) as f64).collect())
        };
        let coarse = Sample {
            entry: Some(times(|course| 2 * course.survived.start)),
            time: times(|course| 2 * course.survived.end + usize::from(course.is_event)),
            rules: Rules { entry_inclusive: false, ..sample.rules },
            ..sample.clone()
        };
        let (pairs, mut own) = compare(&coarse, |row| copies[row] == 0.0 && risks[row] % 2 == 0)?;

        let mut known = vec![None; self.risks.n_classes()];
        for (row, course) in courses.iter().enumerate().filter(|(row, _)| copies[*row] == 0.0) {
            let (survivors, events) =
                known[risks[row]].get_or_insert_with(|| self.partners(table, risks[row]));
            let is_event = course.is_event && self.times.is_crossed(course.exit, keys[row]);
            for j in 0..2 {
                own[row][j] += events[course.survived.end][j] - events[course.survived.start][j];
                own[row][j] += if is_event { survivors[course.exit][j] } else { 0.0 };
            }
        }
        Ok((Pairs { tied_time: 0.0, ..pairs }, own))
    }

    /// For a row in a class of risk, its pairs of the third kind: as an event in each class of
    /// time, and as the survivor of all the classes before each.
    fn partners(&self, table: &[f64], risk: usize) -> (Vec<[f64; 2]>, Vec<[f64; 2]>) {
        let (mut survivors, mut events) = (Vec::new(), vec![[0.0; 2]]);
        for time in 0..self.times.n_classes() {
            let [lower, equal, higher] = self.around(table, false, risk, time);
            survivors.push([lower - higher, lower + equal + higher]);
            let ([lower, equal, higher], [net, all]) =
                (self.around(table, true, risk, time), events[time]);
            events.push([net + higher - lower, all + lower + equal + higher]);
        }
        (survivors, events)
    }

    /// The mass of the events or of the survivors in a class of time whose risk is known to be
    /// lower than that of a class, equal to it, and higher.
    fn around(&self, table: &[f64], of_events: bool, risk: usize, time: usize) -> [f64; 3] {
        let (width, height) = (self.times.n_classes(), self.risks.n_classes());
        let mass = |risk: usize| table[(risk + usize::from(!of_events) * height) * width + time];
        let equal = if risk % 2 == 1 { mass(risk) } else { 0.0 };
        [(0..risk).map(mass).sum(), equal, (risk + 1..height).map(mass).sum()]
    }

    /// The pairs of the third kind, and the events that are tied at a cut.
    pub fn between(&self, table: &[f64]) -> Pairs {
        let (width, height) = (self.times.n_classes(), self.risks.n_classes());
        let mut pairs = Pairs { concordant: 0.0, discordant: 0.0, tied_risk: 0.0, tied_time: 0.0 };
        for time in 0..width {
            let (mut events_below, mut survivors_below) = (0.0, 0.0);
            for risk in 0..height {
                let [events, survivors] = [risk, height + risk].map(|at| table[at * width + time]);
                pairs.concordant += events * survivors_below;
                pairs.discordant += survivors * events_below;
                pairs.tied_risk += if risk % 2 == 1 { events * survivors } else { 0.0 };
                events_below += events;
                survivors_below += survivors;
            }
            let tied = (events_below * events_below - table[2 * height * width + time]) / 2.0;
            pairs.tied_time += if time % 2 == 1 { tied } else { 0.0 };
        }
        pairs
    }
}
