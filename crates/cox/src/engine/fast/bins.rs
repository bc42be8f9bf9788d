//! Σ r·x over the rows that come and go at each event time.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::derivatives::S1Changes;
use super::hazard::Rows;
use crate::engine::Cohort;
use crate::numeric::simd::fours::{add_row_by, fours, with_known};
use crate::numeric::simd::{Four, Lanes, by_fours, prefetch};
use crate::risk::Exit;

/// The rows that add to a bin besides that of their exit, in order.
pub struct Extras {
    /// A row that enters late takes its r·x off again, among the censored rows of the event time
    /// before its first.
    entries: Vec<Extra>,
    /// Competing events have bins of their own, after those of the exits.
    competing: Vec<Extra>,
}

#[derive(Clone, Copy, Zeroable)]
struct Extra {
    row: u32,
    bin: u32,
}

/// Those of some rows whose `bin` is not 0.
fn with_bins(rows: Range<usize>, bin: impl Fn(usize) -> u32) -> Vec<Extra> {
    let (mut extras, mut len) = (bytemuck::zeroed_vec::<Extra>(rows.len()), 0);
    for row in rows {
        extras[len] = Extra { row: row as u32, bin: bin(row) };
        len += usize::from(extras[len].bin > 0);
    }
    extras.truncate(len);
    extras
}

impl Extras {
    pub fn new(Cohort { spans, competing, .. }: &Cohort, rows: Range<usize>) -> Self {
        let entries = spans.first.as_ref().map(|first| {
            let before = (0..spans.n_event_times()).map(|t| Exit::at(t, false).bin() as u32);
            let mut bins: Vec<u32> = [0].into_iter().chain(before).collect();
            spans.starts.iter().for_each(|&t| bins[t] = 0);
            with_bins(rows.clone(), |row| bins[first[row] as usize])
        });
        let competing = competing.as_ref().map(|weights| {
            let bin = |row: usize| (spans.n_bins() + spans.exit[row].end() - 1) as u32;
            with_bins(rows, |row| u32::from(weights[row] > 0.0) * bin(row))
        });
        Self { entries: entries.unwrap_or_default(), competing: competing.unwrap_or_default() }
    }

    /// A function that takes consecutive blocks of the rows, each with its start and its risk
    /// scores, and gives their terms.
    pub fn terms<'a>(&'a self) -> impl FnMut(usize, Rows<'a>, &'a [f64]) -> Terms<'a> {
        let mut rest = [&self.entries[..], &self.competing[..]];
        move |start, rows, risk| {
            let [entries, competing] = rest.each_mut().map(|rest| {
                let len = rest[..risk.len().min(rest.len())]
                    .partition_point(|extra| (extra.row as usize) < start + risk.len());
                rest.split_off(..len).unwrap_or_default()
            });
            Terms { start, rows, risk, entries, competing }
        }
    }
}

/// What a block of rows adds to the bins.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    start: usize,
    rows: Rows<'a>,
    risk: &'a [f64],
    entries: &'a [Extra],
    competing: &'a [Extra],
}

impl Terms<'_> {
    /// Calls `add(place in the block, bin, factor, a bin that comes soon)` for each term.
    #[inline(always)]
    pub fn each(self, mut add: impl FnMut(usize, usize, f64, usize)) {
        const AHEAD: usize = 14;
        let Self { start, rows, risk, entries, competing } = self;
        for (place, (own, &risk)) in rows.exit.iter().zip(risk).enumerate() {
            add(place, own.bin(), risk, rows.exit.get(place + AHEAD).unwrap_or(own).bin());
        }
        for (extras, weights) in [(entries, None), (competing, rows.competing)] {
            for (i, extra) in extras.iter().enumerate() {
                let (place, later) =
                    (extra.row as usize - start, extras.get(i + AHEAD).unwrap_or(extra));
                let factor = weights.map_or(-1.0, |weights| weights[place]) * risk[place];
                add(place, extra.bin as usize, factor, later.bin as usize);
            }
        }
    }
}

/// A four that lies within one cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
struct Aligned(Four);

/// The sums of [`Terms`], by [`Exit::bin`].
pub struct S1Bins {
    sums: Vec<Aligned>,
    times: usize,
    pub bins: usize,
    stride: usize,
}

impl S1Bins {
    pub fn new(times: usize, competing: bool, width: usize) -> Self {
        let bins = Exit::at(times, false).bin() + usize::from(competing) * times;
        Self { sums: bytemuck::zeroed_vec(bins * fours(width)), times, bins, stride: fours(width) }
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        bytemuck::cast_slice(&self.sums)
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.sums)
    }

    /// Bins of `width` columns, of which `fill(bin, these sums, those)` writes each bin.
    pub fn widened(&self, width: usize, fill: impl Fn(usize, &[f64], &mut [f64])) -> Self {
        let mut wide = Self::new(self.times, self.bins > Exit::at(self.times, false).bin(), width);
        for (bin, sums) in wide.values_mut().chunks_mut(4 * fours(width)).enumerate() {
            fill(bin, self.from(bin), sums);
        }
        wide
    }

    /// Adds the terms of the rows `x`.
    pub fn add(&mut self, terms: Terms<'_>, x: &[f64], width: usize) {
        let (sums, stride) = (&mut self.sums[..], self.stride);
        if stride > 0 {
            by_fours!(|lanes| with_known!(stride in [1, 2, 3, 4] => {
                scatter(lanes, sums, stride, terms, x, width)
            }));
        }
    }

    #[inline(always)]
    fn from(&self, bin: usize) -> &[f64] {
        &self.values()[4 * bin * self.stride..]
    }
}

#[inline(always)]
fn scatter(
    lanes: impl Lanes,
    sums: &mut [Aligned],
    stride: usize,
    terms: Terms<'_>,
    x: &[f64],
    width: usize,
) {
    terms.each(
        #[inline(always)]
        |place, bin, factor, soon| {
            for line in 0..stride.div_ceil(2).min(4) {
                prefetch(sums, soon * stride + 2 * line);
            }
            let sum = bytemuck::cast_slice_mut(&mut sums[bin * stride..bin * stride + stride]);
            add_row_by(lanes, sum, factor, &x[place * width..]);
        },
    );
}

impl S1Changes for S1Bins {
    #[inline(always)]
    fn changes(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        for t in times.rev() {
            add(t, 1.0, self.from(Exit::at(t, false).bin()));
            add(t, 1.0, self.from(Exit::at(t, true).bin()));
        }
    }

    fn events(&self, t: usize, mut add: impl FnMut(f64, &[f64])) {
        add(1.0, self.from(Exit::at(t, true).bin()));
    }

    #[inline(always)]
    fn competing(&self, times: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        times.for_each(|t| add(t, 1.0, self.from(Exit::at(self.times, false).bin() + t)));
    }
}
