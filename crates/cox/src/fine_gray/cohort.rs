//! The rows in order of stratum and time, with the product-limit estimate G of staying uncensored.

use std::ops::Range;

use super::CensoringTies;
use crate::data::{BLOCK, Centre, Column, Design, Sample};
use crate::error::Result;
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::block_rows;
use crate::numeric::sort;
use crate::risk::Spans;

/// How a row ends. At one time, rows come in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Own,
    Competing,
    Censored,
}

const ENDINGS: [Ending; 3] = [Ending::Own, Ending::Competing, Ending::Censored];

/// Consecutive rows that end alike and at one time, and so are in the same risk sets.
#[derive(Clone, Copy)]
pub struct Cell {
    pub mass: f64,
    /// G just before that time.
    pub uncensored: f64,
    pub ending: Ending,
    /// Whether it is the first cell of its time.
    pub opens_time: bool,
    /// Whether it is the first with the cause at its time. Such a time is a *step*.
    pub opens_step: bool,
}

/// A time at which some rows of a stratum are censored.
pub struct Censoring {
    /// The first of that time's cells that is at risk of censoring.
    pub first_cell: usize,
    /// The share of those at risk that is censored.
    pub hazard: f64,
    /// What a row's censoring martingale is divided by, to give its effect on −log G.
    pub divisor: f64,
}

pub struct Stratum {
    pub cells: Range<usize>,
    pub steps: Range<usize>,
    pub censorings: Vec<Censoring>,
    /// What has been subtracted from its rows.
    pub centre: Centre,
    pub last_time: f64,
}

pub struct Cohort {
    pub width: usize,
    /// The centred covariates, row after row, with slack after the last.
    pub x: Vec<f64>,
    pub offset: Option<Vec<f64>>,
    pub mass: Option<Vec<f64>>,
    /// The sample's number for each row.
    pub order: Vec<u32>,
    pub cells: Vec<Cell>,
    /// Where each cell's rows start, and last the number of rows. Without it, each row is a cell.
    pub bounds: Option<Vec<usize>>,
    pub strata: Vec<Stratum>,
    pub step_times: Vec<f64>,
    /// The mass that has the cause at each step.
    pub step_masses: Vec<f64>,
}

impl Cohort {
    /// `ending` gives each row's place in [`ENDINGS`].
    pub fn new(
        sample: &Sample,
        design: &Design,
        ending: &Column,
        ties: CensoringTies,
    ) -> Result<Self> {
        let len = sample.len();
        // With every exit as an event, the steps of the spans are all the exit times.
        let event = Column::constant(1.0, len);
        let spans = Spans::new(&Sample { event, cause: None, subjects: None, ..sample.clone() })?;
        let mut bins = vec![0u32; len];
        parallel::fill(&mut bins, GRAIN, |part, bins| {
            let mut ending = ending.reader();
            for (rows, bins) in parallel::blocks(part, BLOCK).zip(bins.chunks_mut(BLOCK)) {
                let exits = spans.exit[rows.clone()].iter().zip(ending.read(rows));
                for (bin, (exit, &ending)) in bins.iter_mut().zip(exits) {
                    *bin = 3 * (exit.end() as u32 - 1) + ending as u32;
                }
            }
        });
        let (mut order, mut places) = (vec![0u32; len], vec![0u32; len]);
        let put = |row: usize, to: usize| (order[to], places[row]) = (row as u32, to as u32);
        let starts = sort::place(len, 3 * spans.n_event_times(), |row| bins[row] as usize, put);

        let gather = |column| in_order(column, &order);
        let mut cohort = Self {
            width: design.width(),
            x: Vec::new(),
            offset: design.offset.as_ref().map(gather),
            mass: sample.mass.as_ref().map(gather),
            order,
            cells: Vec::new(),
            bounds: (len >= 8 * spans.n_event_times()).then(|| vec![0]),
            strata: Vec::new(),
            step_times: Vec::new(),
            step_masses: Vec::new(),
        };
        for times in spans.strata() {
            let starts = &starts[3 * times.start..=3 * times.end];
            cohort.add_stratum(design, &spans.times[times], starts, ties);
        }
        cohort.scatter(sample, design, &places);
        Ok(cohort)
    }

    /// `starts` says where the rows of each time and ending start.
    fn add_stratum(
        &mut self,
        design: &Design,
        times: &[f64],
        starts: &[usize],
        ties: CensoringTies,
    ) {
        let (first_cell, first_step) = (self.cells.len(), self.step_times.len());
        let mass = |rows: Range<usize>| match &self.mass {
            Some(mass) => mass[rows].iter().sum(),
            None => rows.len() as f64,
        };
        let mut n_risk = vec![0.0; times.len() + 1];
        for time in (0..times.len()).rev() {
            n_risk[time] = n_risk[time + 1] + mass(starts[3 * time]..starts[3 * time + 3]);
        }
        let size = self.bounds.as_ref().map_or(1, |_| block_rows(self.width));
        let (mut uncensored, mut censorings, mut compared) = (1.0, Vec::new(), None);
        for (index, &time) in times.iter().enumerate() {
            let starts = &starts[3 * index..=3 * index + 3];
            let mut first_cells = [0; 3];
            for (ending, bin) in ENDINGS.into_iter().zip(starts.windows(2)) {
                first_cells[ending as usize] = self.cells.len();
                for rows in parallel::blocks(bin[0]..bin[1], size) {
                    let opens_time = rows.start == starts[0];
                    let opens_step = ending == Ending::Own && rows.start == bin[0];
                    self.bounds.iter_mut().for_each(|bounds| bounds.push(rows.end));
                    let mass = mass(rows);
                    self.cells.push(Cell { mass, uncensored, ending, opens_time, opens_step });
                }
            }
            if starts[0] < starts[1] {
                compared.get_or_insert(starts[0]);
                self.step_times.push(time);
                self.step_masses.push(mass(starts[0]..starts[1]));
            }
            if starts[2] < starts[3] {
                let (censored, staying) = (mass(starts[2]..starts[3]), n_risk[index + 1]);
                // The derivative of −log(1 − hazard) has those who stay as its divisor. Fine and
                // Gray's variance for continuous times, which `crr` uses, has all who are at risk.
                let (first_cell, spared, divisor) = match ties {
                    CensoringTies::EventsFirst => (first_cells[2], staying, staying),
                    CensoringTies::Together => {
                        (first_cells[0], staying + mass(starts[0]..starts[2]), n_risk[index])
                    }
                };
                uncensored *= spared / (spared + censored);
                let hazard = censored / (spared + censored);
                censorings.push(Censoring { first_cell, hazard, divisor });
            }
        }
        let (from, end) = (compared.unwrap_or(starts[0]), starts[starts.len() - 1]);
        let centre = design.centre(|i| self.order[from + i] as usize, end - from);
        if let Some(offset) = &mut self.offset {
            offset[starts[0]..end].iter_mut().for_each(|offset| *offset -= centre.offset);
        }
        self.strata.push(Stratum {
            cells: first_cell..self.cells.len(),
            steps: first_step..self.step_times.len(),
            censorings,
            centre,
            last_time: times[times.len() - 1],
        });
    }

    /// Writes each row of the design at its place, less its stratum's centre.
    fn scatter(&mut self, sample: &Sample, design: &Design, places: &[u32]) {
        let centres: Vec<_> = self.strata.iter().map(|stratum| &stratum.centre).collect();
        self.x = design.scatter(places, &design.origin(), Some((&sample.strata, &centres)));
    }

    #[inline(always)]
    pub fn rows(&self, cell: usize) -> Range<usize> {
        self.bounds.as_ref().map_or(cell..cell + 1, |bounds| bounds[cell]..bounds[cell + 1])
    }

    #[inline(always)]
    pub fn mass_of(&self, row: usize) -> f64 {
        self.mass.as_ref().map_or(1.0, |mass| mass[row])
    }
}

/// A column's values in the rows `order`.
pub fn in_order(column: &Column, order: &[u32]) -> Vec<f64> {
    let values = column.values();
    order.iter().map(|&row| values[row as usize]).collect()
}
