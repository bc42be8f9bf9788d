//! Rows that belong to one subject.

use super::column::Column;
use super::labels::Labels;
use super::sample::Sample;
use crate::error::{Result, refuse};
use crate::numeric::sort::{group, sort_values};

#[derive(Clone)]
pub struct Subjects {
    pub id: Labels,
    /// 1 on a subject's last row within a group, else 0. Only such a row can be a censoring.
    pub last: Column,
    /// The number of subjects, each as often as its count.
    pub n: f64,
    /// How many ids have more than one event.
    pub n_recurrent: usize,
}

impl Subjects {
    /// Checks that each subject's rows follow one another and share one count.
    pub fn new(sample: &Sample, id: Labels) -> Result<Self> {
        let name = id.codes.name();
        if sample.rules.entry_inclusive {
            refuse!("entry_inclusive cannot be used with id: a subject's rows would overlap");
        }
        if id.len() == sample.len() {
            let (last, counts) = (Column::constant(1.0, id.len()), sample.or_ones(&sample.counts));
            return Ok(Self { id, last, n: counts.profile().sum, n_recurrent: 0 });
        }
        let time = sample.time.values();
        let entry = sample.entry.as_ref().map(Column::values);
        let counts = sample.counts.as_ref().map(Column::values);
        let count = |row: usize| counts.as_ref().map_or(1.0, |counts| counts[row]);
        let subject = id.indices();
        let (rows, starts) =
            group(&sort_values(&time), id.len(), |item| subject[item.row as usize] as usize);

        let groups = sample.group.as_ref().unwrap_or(&sample.strata);
        let group_of = groups.indices();
        let mut last_seen = vec![usize::MAX; groups.len()];
        let mut last = vec![0.0; sample.len()];
        let (mut n, mut n_recurrent, event) = (0.0, 0, sample.event.values());
        for (subject, bounds) in starts.windows(2).enumerate() {
            let rows = &rows[bounds[0]..bounds[1]];
            n += count(rows[0].row as usize);
            let n_events: f64 = rows.iter().map(|item| event[item.row as usize]).sum();
            n_recurrent += usize::from(n_events > 1.0);
            for pair in rows.windows(2) {
                let (earlier, later) = (pair[0].row as usize, pair[1].row as usize);
                let both = || {
                    let (a, b) = (sample.input_row(earlier), sample.input_row(later));
                    format!("row {} and row {} have the same id '{name}'", a.min(b), a.max(b))
                };
                let start = entry.as_ref().map_or(f64::NEG_INFINITY, |entry| entry[later]);
                if sample.rules.tolerance.before(start, time[earlier]) {
                    refuse!(
                        "{} and overlap: both are at risk at time {}. Each row of a subject needs \
                         an entry no earlier than the end of the row before; for rows that are \
                         related but simultaneous, use cluster= in place of id",
                        both(),
                        time[earlier],
                    );
                }
                if count(earlier) != count(later) {
                    refuse!("{} but different counts. Give a subject's rows one count", both());
                }
            }
            for row in rows.iter().rev().map(|item| item.row as usize) {
                let seen = std::mem::replace(&mut last_seen[group_of[row] as usize], subject);
                last[row] = f64::from(seen != subject);
            }
        }
        Ok(Self { last: Column::new(name, last), id, n, n_recurrent })
    }
}
