//! Where there are few distinct times, a row finds its time's cell directly and nothing is sorted.

use foldhash::{HashMap, HashSet};

use crate::data::{Column, Sample};
use crate::numeric::parallel::{self, GRAIN};
use crate::numeric::simd::{to_index, vectorised};

/// More distinct times than this would push a hash table out of cache; sorting is then as fast.
const MOST_LISTED: usize = 1 << 17;

/// Rising candidate times, each with a cell. Cell 0 stands for entry at the origin.
pub enum Grid {
    /// Every whole number from `first` on.
    Whole { first: f64, len: usize },
    /// The times that occur.
    Listed { times: Vec<f64>, cells: HashMap<u64, u32> },
}

impl Grid {
    /// A grid of at most `most` cells for the sample's exits and entries, if there is one.
    pub fn find(sample: &Sample, most: usize) -> Option<Self> {
        let columns: Vec<&Column> = [&sample.time].into_iter().chain(&sample.entry).collect();
        let profile = columns.iter().map(|column| column.profile()).reduce(|a, b| a.merge(b))?;
        let first = profile.min.max(0.0) + 0.0;
        let len = profile.max - first + 2.0;
        if profile.whole && len <= most as f64 {
            return Some(Self::Whole { first, len: len as usize });
        }
        // Listing gives up on small data, where a failed attempt would cost more than the sort.
        if sample.len() < GRAIN {
            return None;
        }
        let mut times = distinct(&columns, most.min(MOST_LISTED).checked_sub(1)?)?;
        times.push(f64::NEG_INFINITY);
        times.sort_unstable_by(f64::total_cmp);
        let cells = times.iter().zip(0..).map(|(time, cell)| (time.to_bits(), cell)).collect();
        Some(Self::Listed { times, cells })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Whole { len, .. } => *len,
            Self::Listed { times, .. } => times.len(),
        }
    }

    pub fn time(&self, cell: usize) -> f64 {
        match self {
            Self::Whole { first, .. } => first + (cell as f64 - 1.0),
            Self::Listed { times, .. } => times[cell],
        }
    }

    /// Adds each time's cell, multiplied by `stride`, to its index.
    pub fn add_cells(&self, indices: &mut [u32], times: &[f64], stride: usize) {
        let pairs = indices.iter_mut().zip(times);
        match self {
            &Self::Whole { first, .. } => vectorised!({
                // Copies, since a value behind a reference keeps the loop from being vectorised.
                let (first, stride) = (first, stride as f64);
                for (index, &time) in pairs {
                    let cell = if time < 0.0 { 0.0 } else { time - first + 1.0 };
                    *index += to_index(cell * stride);
                }
            }),
            Self::Listed { cells, .. } => {
                for (index, time) in pairs {
                    *index += cells.get(&(time + 0.0).to_bits()).unwrap_or(&0) * stride as u32;
                }
            }
        }
    }
}

/// Adds each code, multiplied by `stride`, to its index.
pub fn add_codes(indices: &mut [u32], codes: &[f64], stride: usize) {
    vectorised!(for (index, code) in indices.iter_mut().zip(codes) {
        *index += to_index(code * stride as f64);
    });
}

/// The distinct non-negative values, unless there are more than `most`.
fn distinct(columns: &[&Column], most: usize) -> Option<Vec<f64>> {
    let collect = |rows: std::ops::Range<usize>| {
        let mut seen = HashSet::default();
        for column in columns {
            let mut reader = column.reader();
            for block in parallel::blocks(rows.clone(), crate::data::BLOCK) {
                let times = reader.read(block).iter().filter(|&&time| time >= 0.0);
                for bits in times.map(|time| (time + 0.0).to_bits()) {
                    if !seen.contains(&bits) {
                        seen.insert(bits);
                    }
                }
                if seen.len() > most {
                    return None;
                }
            }
        }
        Some(seen)
    };
    // Among the first rows of continuous data hardly a time repeats.
    let (len, probe) = (columns[0].len(), GRAIN / 4);
    let mut all = collect(0..probe).filter(|seen| seen.len() < probe - probe / 64)?;
    for seen in parallel::map(parallel::parts(len, 32 * all.len().max(4096)), collect) {
        all.extend(seen?);
    }
    (all.len() <= most).then(|| all.into_iter().map(f64::from_bits).collect())
}
