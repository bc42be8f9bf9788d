//! The validated rows that every estimator starts from.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::checks::Checks;
use super::column::Column;
use super::labels::{Labels, keep_distinct};
use super::subjects::Subjects;
use crate::error::{Error, Result, refuse};
use crate::time::Tolerance;

/// Row numbers and twice the number of event times must fit in 32 bits.
const MOST_ROWS: usize = (1 << 31) - 2;

/// The input columns, by what they are for. All have one length.
#[derive(Clone, Default)]
pub struct Roles {
    /// When each row ends.
    pub time: Column,
    /// With it, the event lies in (`time`, `upper`], and `event` is not used. A missing bound
    /// means that there is none.
    pub upper: Option<Column>,
    /// A column from which the times were derived, so that a missing value is blamed on it.
    pub origin: Option<Column>,
    /// In place of `id`: 1 on each subject's last row.
    pub last: Option<Column>,
    /// 1 where it ends in an event and 0 where it does not; without it, all are events.
    pub event: Option<Column>,
    /// The kind of event, where several compete.
    pub cause: Option<Column>,
    /// When each row starts to be at risk. Negative means from the origin.
    pub entry: Option<Column>,
    /// How many identical subjects each row stands for.
    pub counts: Option<Column>,
    /// Sampling weights.
    pub weights: Option<Column>,
    /// A known part of the linear predictor.
    pub offset: Option<Column>,
    /// The key that marks one subject's rows.
    pub id: Vec<Column>,
    /// The key of rows that share risk sets: a curve's groups, or a test's or model's strata.
    pub strata: Vec<Column>,
    /// The key of the groups that a test compares.
    pub group: Vec<Column>,
    /// The key of rows that may depend on each other.
    pub cluster: Vec<Column>,
    /// Covariates or scores.
    pub numbers: Vec<Column>,
    /// Categorical covariates, one key each.
    pub factors: Vec<Column>,
}

impl Roles {
    fn keys(&mut self) -> impl Iterator<Item = &mut Column> {
        let keys = [&mut self.id, &mut self.strata, &mut self.group, &mut self.cluster];
        keys.into_iter().flatten().chain(&mut self.factors).chain(&mut self.cause)
    }

    fn columns(&mut self) -> impl Iterator<Item = &mut Column> {
        let Self {
            origin, last, time, upper, event, cause, entry, counts, weights, offset, ..
        } = self;
        let single = [last, upper, event, cause, entry, counts, weights, offset];
        let Self { id, strata, group, cluster, numbers, factors, .. } = self;
        let several = [id, strata, group, cluster, numbers, factors];
        let others = single.into_iter().flatten().chain(several.into_iter().flatten());
        origin.iter_mut().chain([time]).chain(others)
    }

    /// Some consecutive rows of every column.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        let mut some = self.clone();
        some.columns().for_each(|column| *column = column.slice(rows.clone()));
        some
    }

    /// Puts 0 and infinity for absent bounds. A row without either stays missing.
    fn fill_bounds(&mut self) {
        let Some(upper) = &mut self.upper else { return };
        self.time = self.time.zip(upper, |lower, upper| match lower.is_nan() {
            true if !upper.is_nan() => 0.0,
            _ if lower == f64::NEG_INFINITY => 0.0,
            _ => lower,
        });
        *upper = upper.map(|upper| if upper.is_nan() { f64::INFINITY } else { upper });
        self.event = Some(upper.map(|upper| f64::from(upper < f64::INFINITY)));
    }

    /// A row that is known to be censored needs no cause. Those without share one code.
    fn fill_censored_causes(&mut self) {
        if let (Some(cause), Some(event)) = (&mut self.cause, &self.event)
            && cause.profile().sum.is_nan()
        {
            let spare = (cause.profile().max.max(0.0) + 1.0).next_up().ceil();
            let fill =
                move |cause: f64, event| if cause.is_nan() && event == 0.0 { spare } else { cause };
            *cause = cause.zip(event, fill);
        }
    }

    /// Keeps only `rows`, and updates `kept`, the input's number for each row that is left.
    fn retain(&mut self, rows: Vec<u32>, kept: &mut Option<Vec<u32>>) {
        self.columns().for_each(|column| *column = column.take(&rows));
        *kept = Some(match kept {
            Some(kept) => rows.iter().map(|&row| kept[row as usize]).collect(),
            None => rows,
        });
    }

    /// The rows without a missing value, or `None` if that is all of them.
    fn complete_rows(&mut self, missing: Missing) -> Result<Option<Vec<u32>>> {
        let mut complete = Vec::new();
        let end_date = self.origin.as_ref().map(|_| self.time.name().to_owned());
        for column in self.columns().filter(|column| column.profile().sum.is_nan()) {
            let Some(first) = column.find(f64::is_nan) else { continue };
            complete.resize(column.len(), true);
            column.scan(|row, value| {
                complete[row] &= !value.is_nan();
                true
            });
            if missing == Missing::Raise {
                let count = complete.iter().filter(|&&complete| !complete).count();
                let fix = match end_date.as_deref() == Some(column.name()) {
                    true => "If those rows are still open, give until= to censor them",
                    false => "Fill them in, or drop those rows with Surv(..., missing=\"drop\")",
                };
                refuse!(
                    "column '{}' has {count} missing value{} (null or NaN), the first in row \
                     {first}. {fix}",
                    column.name(),
                    if count == 1 { "" } else { "s" },
                );
            }
        }
        let rows = (0..complete.len() as u32).filter(|&row| complete[row as usize]);
        Ok((!complete.is_empty()).then(|| rows.collect()))
    }

    /// What each row adds to a sum: its count times its weight.
    fn mass(&self) -> Option<Column> {
        match (&self.counts, &self.weights) {
            (Some(counts), Some(weights)) => Some(counts.zip(weights, |c, w| c * w)),
            (counts, weights) => counts.clone().or_else(|| weights.clone()),
        }
    }
}

/// What to do with a row that has a missing value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Missing {
    /// Refuse the data.
    #[default]
    Raise,
    /// Leave the row out, and count it.
    Drop,
}

/// How the columns are to be read.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Rules {
    /// What to do with a row that has a missing value.
    pub missing: Missing,
    /// Whether a row is at risk at its entry time itself.
    pub entry_inclusive: bool,
    /// How close two times must be to count as one.
    pub tolerance: Tolerance,
    /// Whether each row stands for many of differing weights. Its count is then their effective
    /// number (Σw)²/Σw², which need not be whole.
    #[serde(default)]
    pub pooled: bool,
    /// Whether these are only some of the rows, so that no rule for the whole data applies.
    #[serde(default)]
    pub piece: bool,
}

/// Rows that obey the data rules. There is at least one, and each has a positive mass.
#[derive(Clone)]
pub struct Sample {
    pub rules: Rules,
    pub time: Column,
    /// For interval-censored rows, whose lower bound is `time`: infinite if there is no event,
    /// and equal to `time` if the time is exact.
    pub upper: Option<Column>,
    /// 0 or 1.
    pub event: Column,
    /// Its codes include one for the censored rows, if there are any.
    pub cause: Option<Labels>,
    /// Never above `time`; negative means from the origin.
    pub entry: Option<Column>,
    pub counts: Option<Column>,
    pub weights: Option<Column>,
    /// Counts times weights.
    pub mass: Option<Column>,
    pub offset: Option<Column>,
    pub subjects: Option<Subjects>,
    pub strata: Labels,
    pub group: Option<Labels>,
    pub cluster: Option<Labels>,
    pub numbers: Vec<Column>,
    pub factors: Vec<Labels>,
    /// The input's number for each row, where some were left out.
    pub kept: Option<Vec<u32>>,
    pub input_len: usize,
    pub n_dropped: usize,
}

impl Sample {
    /// Checks the columns against the rules. Rows whose count or weight is 0 are left out.
    pub fn new(mut roles: Roles, rules: Rules) -> Result<Self> {
        let len = roles.time.len();
        if let Some(other) = roles.columns().find(|column| column.len() != len) {
            refuse!("column '{}' has {} rows, but the times have {len}", other.name(), other.len());
        }
        if len > MOST_ROWS {
            refuse!("the data have {len} rows; at most {MOST_ROWS} can be held at once");
        }
        require_rows(len, "the data have no rows")?;
        roles.fill_bounds();
        roles.keys().for_each(|key| *key = keep_distinct(key));
        roles.fill_censored_causes();

        let mut kept = None;
        if let Some(rows) = roles.complete_rows(rules.missing)? {
            require_rows(rows.len(), "no rows are left: every row has a missing value")?;
            roles.retain(rows, &mut kept);
        }
        let n_dropped = len - roles.time.len();
        Checks { kept: kept.as_deref(), rules }.run(&roles)?;
        if let Some(mass) = roles.mass().filter(|mass| mass.profile().min == 0.0) {
            let mass = mass.values();
            let rows: Vec<_> = (0..mass.len() as u32).filter(|&i| mass[i as usize] > 0.0).collect();
            require_rows(rows.len(), "no rows are left: every count or weight is 0")?;
            roles.retain(rows, &mut kept);
        }

        if let Some(upper) = &mut roles.upper {
            let exact =
                move |upper, lower| if rules.tolerance.same(lower, upper) { lower } else { upper };
            *upper = upper.zip(&roles.time, exact);
            // Whoever is seen at entry is known to have had no event until then.
            roles.time =
                roles.entry.iter().fold(roles.time, |lower, entry| lower.zip(entry, f64::max));
        }
        let (ids, factors) =
            (Labels::of(&roles.id), roles.factors.iter().map(Labels::new).collect());
        let mut sample =
            Self { kept, input_len: len, n_dropped, ..Self::of_valid(roles, factors, rules) };
        if let Some(id) = ids.filter(|_| sample.subjects.is_none()) {
            sample.subjects = Some(Subjects::new(&sample, id)?);
        }
        Ok(sample)
    }

    /// Rows that were taken from a sample, and so need no checks. Each factor has its codes among
    /// so many `levels`, of which not all need occur.
    pub fn prepared(mut roles: Roles, levels: &[usize], rules: Rules) -> Self {
        roles.strata.iter_mut().for_each(|key| *key = keep_distinct(key));
        let factors =
            roles.factors.iter().zip(levels).map(|(codes, &len)| Labels::among(codes, len));
        let factors = factors.collect();
        Self::of_valid(roles, factors, rules)
    }

    fn of_valid(roles: Roles, factors: Vec<Labels>, rules: Rules) -> Self {
        let len = roles.time.len();
        let unnamed =
            |last| Subjects { id: Labels::single(len), last, n: f64::NAN, n_recurrent: 0 };
        Self {
            rules,
            mass: roles.mass(),
            event: roles.event.unwrap_or_else(|| Column::constant(1.0, len)),
            cause: roles.cause.as_ref().map(Labels::new),
            entry: roles.entry.map(|entry| match rules.entry_inclusive {
                true => entry.zip(&roles.time, f64::min),
                false => entry,
            }),
            time: roles.time,
            upper: roles.upper,
            counts: roles.counts,
            weights: roles.weights,
            offset: roles.offset,
            subjects: roles.last.map(unnamed),
            strata: Labels::of(&roles.strata).unwrap_or_else(|| Labels::single(len)),
            group: Labels::of(&roles.group),
            cluster: Labels::of(&roles.cluster),
            numbers: roles.numbers,
            factors,
            kept: None,
            input_len: len,
            n_dropped: 0,
        }
    }

    /// The number of subjects: of ids if there are any, else of rows, each as often as its count.
    pub fn n(&self) -> f64 {
        match (&self.subjects, &self.counts) {
            (Some(subjects), _) => subjects.n,
            (None, Some(counts)) => counts.profile().sum,
            (None, None) => self.len() as f64,
        }
    }

    /// The number of events, each as often as its count.
    pub fn n_events(&self) -> f64 {
        match &self.counts {
            Some(counts) => counts.zip(&self.event, |count, event| count * event).profile().sum,
            None => self.event.profile().sum,
        }
    }

    /// Whether variances must be robust.
    pub fn is_robust(&self) -> bool {
        self.weights.is_some() || self.cluster.is_some()
    }

    /// The number of rows left out for a missing value.
    pub fn n_dropped(&self) -> usize {
        self.n_dropped
    }

    /// This sample with more columns of numbers, computed from the input's.
    pub fn with_numbers(&self, columns: Vec<Column>) -> Result<Self> {
        let mut sample = self.clone();
        for column in columns {
            let column = self.kept_rows(column);
            Checks { kept: self.kept.as_deref(), rules: self.rules }.finite(&column)?;
            sample.numbers.push(column);
        }
        Ok(sample)
    }

    /// The values of an input column in the rows that were not left out.
    pub fn kept_rows(&self, column: Column) -> Column {
        self.kept.as_ref().map_or(column.clone(), |kept| column.take(kept))
    }

    /// The mass of each subject's last row, and 0 for its others: for means over subjects.
    pub fn subject_mass(&self) -> Column {
        let mass = self.or_ones(&self.mass);
        self.subjects
            .iter()
            .fold(mass, |mass, subjects| mass.zip(&subjects.last, |mass, last| mass * last))
    }

    /// The last time that anyone is observed in each stratum.
    pub fn last_times(&self) -> Vec<f64> {
        if self.strata.len() == 1 {
            return vec![self.time.profile().max];
        }
        let (mut last, strata) = (vec![0.0; self.strata.len()], self.strata.indices());
        self.time.scan(|row, time| {
            last[strata[row] as usize] = time.max(last[strata[row] as usize]);
            true
        });
        last
    }

    pub fn len(&self) -> usize {
        self.time.len()
    }

    /// The input's number for a row.
    pub fn input_row(&self, row: usize) -> usize {
        self.kept.as_ref().map_or(row, |kept| kept[row] as usize)
    }

    /// `column`, or ones where there is none.
    pub fn or_ones(&self, column: &Option<Column>) -> Column {
        column.clone().unwrap_or_else(|| Column::constant(1.0, self.len()))
    }
}

fn require_rows(len: usize, complaint: &str) -> Result<()> {
    if len == 0 { Err(Error::NoAnswer(complaint.into())) } else { Ok(()) }
}
