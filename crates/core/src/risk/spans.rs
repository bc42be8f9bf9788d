//! Each row's range of event times, for estimators that weigh rows one by one.

use std::ops::Range;

use bytemuck::Zeroable;

use super::grid::{Grid, add_codes};
use super::ledger::Ledger;
use crate::data::{BLOCK, Column, Sample};
use crate::error::Result;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::to_index;
use crate::numeric::sort;

/// The last event time at which a row is at risk, and whether it has its event there.
#[derive(Clone, Copy, Debug, PartialEq, Zeroable)]
pub struct Exit(u32);

impl Exit {
    /// The exit of a row that is at risk at no event time.
    pub const NEVER: Self = Self(0);

    #[inline(always)]
    pub fn at(index: usize, event: bool) -> Self {
        Self(2 * (index as u32 + 1) + u32::from(event))
    }

    /// One past the last event time.
    #[inline(always)]
    pub fn end(self) -> usize {
        (self.0 / 2) as usize
    }

    #[inline(always)]
    pub fn is_event(self) -> bool {
        self.0 & 1 == 1
    }

    /// A number below [`Spans::n_bins`] that rises with the event time. Within one, the events
    /// follow the other exits.
    #[inline(always)]
    pub fn bin(self) -> usize {
        self.0 as usize
    }
}

/// Each stratum has its own event times. They are numbered by stratum, then time.
pub struct Spans {
    /// Where each stratum's event times start, and last their number.
    pub starts: Vec<usize>,
    /// The event times.
    pub times: Vec<f64>,
    pub exit: Vec<Exit>,
    /// Each row's first event time; 0 with [`Exit::NEVER`]. Without it, that is the stratum's
    /// first.
    pub first: Option<Vec<u32>>,
}

/// How many event times there are before a time's stratum, before the time, and up to and with it.
struct Position {
    of_stratum: usize,
    before: usize,
    through: usize,
}

impl Spans {
    pub fn new(sample: &Sample) -> Result<Self> {
        let ledger = Ledger::of_rows(sample)?;
        // Neither loop branches on the kind of a record, which follows no pattern.
        let (mut starts, mut times, mut len) = (vec![0], vec![0.0; ledger.n_moments() + 1], 0);
        for stratum in 0..ledger.n_strata() {
            let mut last = u64::MAX;
            for (time, record) in ledger.records(stratum) {
                times[len] = time;
                len += usize::from(record.is_event() & (time.to_bits() != last));
                last = std::hint::select_unpredictable(record.is_event(), time.to_bits(), last);
            }
            starts.push(len);
        }
        let mut through = 0;
        let (exit, first) = Self::place(sample, &ledger, |stratum, time| {
            let (of_stratum, end) = (starts[stratum], starts[stratum + 1]);
            through += usize::from((through < end) & (times[through] <= time));
            let is_event_time = (through > of_stratum) & (times[through.saturating_sub(1)] == time);
            Position { of_stratum, before: through - usize::from(is_event_time), through }
        });
        times.truncate(len);
        Ok(Self { starts, times, exit, first }.with_entries_settled(sample))
    }

    /// The spans of some of the rows whose event times are at `times`, by stratum from `starts`.
    pub fn on_event_times(sample: &Sample, starts: &[usize], times: &[f64]) -> Result<Self> {
        let tolerance = sample.rules.tolerance;
        let (exit, first) = Self::place(sample, &Ledger::of_rows(sample)?, |stratum, time| {
            let (of_stratum, own) = (starts[stratum], &times[starts[stratum]..starts[stratum + 1]]);
            let before = of_stratum + tolerance.count_before(own, time);
            Position {
                of_stratum,
                before,
                through: of_stratum + tolerance.count_through(own, time),
            }
        });
        Ok(Self { starts: starts.to_vec(), times: times.to_vec(), exit, first }
            .with_entries_settled(sample))
    }

    /// Each row's exit and first event time. `position_of` is shown the time of each record in
    /// order.
    fn place(
        sample: &Sample,
        ledger: &Ledger,
        mut position_of: impl FnMut(usize, f64) -> Position,
    ) -> (Vec<Exit>, Option<Vec<u32>>) {
        let sources = ledger.grid().map_or(sample.len(), |g| g.len() * ledger.n_strata());
        let mut exit: Vec<Exit> = bytemuck::zeroed_vec(sources);
        let mut first = vec![0; sample.entry.as_ref().map_or(0, |_| sources)];
        for stratum in 0..ledger.n_strata() {
            for (time, record) in ledger.records(stratum) {
                let Position { of_stratum, before, through } = position_of(stratum, time);
                if record.is_entry() {
                    first[record.source] =
                        if ledger.entry_inclusive { before } else { through } as u32;
                } else {
                    let event = record.is_event() & ledger.grid().is_none();
                    let own = Exit(2 * through as u32 + u32::from(event));
                    exit[record.source] =
                        std::hint::select_unpredictable(through > of_stratum, own, Exit::NEVER);
                }
            }
        }
        if let Some(grid) = ledger.grid() {
            exit = look_up(sample, grid, &sample.time, &exit, |exit, event| {
                Exit(exit.0 + event.min(exit.0))
            });
            if let Some(entry) = &sample.entry {
                first = look_up(sample, grid, entry, &first, |first, _| first);
            }
        }
        (exit, sample.entry.as_ref().map(|_| first))
    }

    /// Starts rows that enter at the origin at their stratum's first event time, and empties the
    /// spans that hold no event time.
    fn with_entries_settled(mut self, sample: &Sample) -> Self {
        let Some(first) = &mut self.first else { return self };
        let mut strata = sample.strata.codes.reader();
        for rows in parallel::blocks(0..sample.len(), BLOCK) {
            let spans = first[rows.clone()].iter_mut().zip(&mut self.exit[rows.clone()]);
            for ((first, exit), &stratum) in spans.zip(strata.read(rows)) {
                *first = (*first).max(self.starts[to_index(stratum) as usize] as u32);
                if *first as usize >= exit.end() {
                    (*first, *exit) = (0, Exit::NEVER);
                }
            }
        }
        self
    }

    /// The spans of a sample without entry, and the place of each row's exit among all exit times.
    /// Those are the rows of its [`super::RiskTable`].
    pub fn with_exit_times(sample: &Sample) -> Result<(Self, Vec<u32>)> {
        let all =
            Self::new(&Sample { event: Column::constant(1.0, sample.len()), ..sample.clone() })?;
        let places: Vec<u32> = all.exit.iter().map(|exit| exit.end() as u32 - 1).collect();
        let (events, mut has_event) = (sample.event.values(), vec![false; all.times.len()]);
        places.iter().zip(&*events).for_each(|(&place, &e)| has_event[place as usize] |= e == 1.0);
        let (mut starts, mut times, mut exits, mut len) =
            (vec![0], all.times.clone(), Vec::new(), 0);
        for (stratum, own) in all.strata().enumerate() {
            exits.extend(own.map(|place| {
                times[len] = times[place];
                len += usize::from(has_event[place]);
                Exit(2 * len as u32 * u32::from(len > starts[stratum]))
            }));
            starts.push(len);
        }
        times.truncate(len);
        let mut exit = sort::gather(&places, &exits);
        exit.iter_mut().zip(&*events).for_each(|(exit, &event)| exit.0 += u32::from(event == 1.0));
        Ok((Self { starts, times, exit, first: None }, places))
    }

    pub fn n_event_times(&self) -> usize {
        self.times.len()
    }

    pub fn n_bins(&self) -> usize {
        2 * (self.n_event_times() + 1)
    }

    /// The event times of each stratum.
    pub fn strata(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|pair| pair[0]..pair[1])
    }

    /// A counting sort by [`Exit::bin`]: where each bin starts, the rows in order, and each one's
    /// place in that order.
    pub fn by_exit(&self) -> (Vec<u32>, Vec<u32>, Vec<u32>) {
        let (mut next, mut order) = (vec![0u32; self.n_bins() + 1], vec![0u32; self.exit.len()]);
        let mut places = Vec::from_iter(self.exit.iter().map(|exit| {
            next[exit.bin()] += 1;
            next[exit.bin()] - 1
        }));
        next.iter_mut().fold(0, |total, count| total + std::mem::replace(count, total));
        parallel::fill(&mut places, GRAIN, |rows, places| {
            places.iter_mut().zip(&self.exit[rows]).for_each(|(at, exit)| *at += next[exit.bin()]);
        });
        places.iter().zip(0..).for_each(|(&place, row)| order[place as usize] = row);
        (next, order, places)
    }

    /// The sum of `mass` (or the number of rows) over the events of each event time.
    pub fn event_totals(&self, mass: Option<&Column>) -> Vec<f64> {
        let mut totals = vec![0.0; self.n_event_times() + 1];
        let mut add =
            |exit: Exit, mass: f64| totals[exit.end()] += f64::from(exit.is_event()) * mass;
        match mass {
            Some(mass) => mass.scan(|row, mass| {
                add(self.exit[row], mass);
                true
            }),
            None => self.exit.iter().for_each(|&exit| add(exit, 1.0)),
        }
        totals.remove(0);
        totals
    }
}

/// For each row, `finish(the value of its cell, its event)`.
fn look_up<T: Copy + Zeroable + Send + Sync>(
    sample: &Sample,
    grid: &Grid,
    times: &Column,
    by_cell: &[T],
    finish: impl Fn(T, u32) -> T + Sync,
) -> Vec<T> {
    let mut by_row = bytemuck::zeroed_vec(sample.len());
    parallel::fill(&mut by_row, GRAIN, |part, out| {
        let (mut times, mut event) = (times.reader(), sample.event.reader());
        let (mut strata, mut cells) = (sample.strata.codes.reader(), Vec::new());
        for (rows, out) in parallel::blocks(part, BLOCK).zip(out.chunks_mut(BLOCK)) {
            cells.clear();
            cells.resize(rows.len(), 0);
            add_codes(&mut cells, strata.read(rows.clone()), grid.len());
            grid.add_cells(&mut cells, times.read(rows.clone()), 1);
            for ((out, &cell), &event) in out.iter_mut().zip(&cells).zip(event.read(rows)) {
                *out = finish(by_cell[cell as usize], to_index(event));
            }
        }
    });
    by_row
}
