//! Σ r·x over the rows that come and go at each step.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::means::StepSums;
use crate::numeric::simd::fours::{four, fours};
use crate::numeric::simd::{Four, Lanes, by_fours, prefetch};
use crate::risk::{Exit, Spans};

/// The rows that enter late, in order. Each takes its r·x off again among the censored rows of the
/// step before its first.
pub struct Entries(Vec<Entry>);

#[derive(Clone, Copy, Zeroable)]
pub struct Entry {
    row: u32,
    bin: u32,
}

impl Entries {
    pub fn new(spans: &Spans, rows: Range<usize>) -> Self {
        let Some(first) = &spans.first else { return Self(Vec::new()) };
        let before = (0..spans.n_event_times()).map(|step| Exit::at(step, false).bin() as u32);
        let mut bins: Vec<u32> = [0].into_iter().chain(before).collect();
        spans.starts.iter().for_each(|&step| bins[step] = 0);
        let (mut entries, mut len) = (bytemuck::zeroed_vec::<Entry>(rows.len()), 0);
        for (row, &first) in (rows.start as u32..).zip(&first[rows]) {
            entries[len] = Entry { row, bin: bins[first as usize] };
            len += usize::from(entries[len].bin > 0);
        }
        entries.truncate(len);
        Self(entries)
    }

    /// A function that takes consecutive blocks of the rows, and gives the terms of each.
    pub fn terms<'a>(&'a self) -> impl FnMut(Range<usize>, &'a [Exit], &'a [f64]) -> Terms<'a> {
        let mut rest = &self.0[..];
        move |rows, exit, risk| {
            let len = rest[..rows.len().min(rest.len())]
                .partition_point(|entry| (entry.row as usize) < rows.end);
            let entries;
            (entries, rest) = rest.split_at(len);
            Terms { start: rows.start, exit: &exit[rows.clone()], risk: &risk[rows], entries }
        }
    }
}

/// What a block of rows adds to the bins.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    start: usize,
    exit: &'a [Exit],
    risk: &'a [f64],
    entries: &'a [Entry],
}

impl Terms<'_> {
    /// Calls `add(place in the block, bin, factor, a bin that comes soon)` for each term.
    #[inline(always)]
    pub fn each(self, mut add: impl FnMut(usize, usize, f64, usize)) {
        const AHEAD: usize = 8;
        let Self { start, exit, risk, entries } = self;
        for (place, (own, &risk)) in exit.iter().zip(risk).enumerate() {
            add(place, own.bin(), risk, exit.get(place + AHEAD).unwrap_or(own).bin());
        }
        for (i, entry) in entries.iter().enumerate() {
            let (place, later) =
                (entry.row as usize - start, entries.get(i + AHEAD).unwrap_or(entry));
            add(place, entry.bin as usize, -risk[place], later.bin as usize);
        }
    }
}

/// A four that lies within one cache line.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(32))]
struct Aligned(Four);

/// The sums of [`Terms`], by [`Exit::bin`].
pub struct Tallies {
    sums: Vec<Aligned>,
    bins: usize,
    stride: usize,
}

impl Tallies {
    pub fn new(steps: usize, width: usize) -> Self {
        Self::of_bins(Exit::at(steps, false).bin(), width)
    }

    fn of_bins(bins: usize, width: usize) -> Self {
        Self { sums: bytemuck::zeroed_vec(bins * fours(width)), bins, stride: fours(width) }
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        bytemuck::cast_slice(&self.sums)
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.sums)
    }

    /// Tallies of `width` columns, of which `fill(bin, these sums, those)` writes each bin.
    pub fn widened(&self, width: usize, fill: impl Fn(usize, &[f64], &mut [f64])) -> Self {
        let mut wide = Self::of_bins(self.bins, width);
        for (bin, sums) in wide.values_mut().chunks_mut(4 * fours(width)).enumerate() {
            fill(bin, self.from(bin), sums);
        }
        wide
    }

    /// Adds the terms of the rows `x`.
    pub fn add(&mut self, terms: Terms<'_>, x: &[f64], width: usize) {
        let (sums, stride) = (&mut self.sums[..], self.stride);
        // A stride that the compiler knows turns the loop over it into straight code.
        by_fours!(|lanes| match stride {
            0 => {}
            1 => scatter(lanes, sums, 1, terms, x, width),
            2 => scatter(lanes, sums, 2, terms, x, width),
            3 => scatter(lanes, sums, 3, terms, x, width),
            4 => scatter(lanes, sums, 4, terms, x, width),
            stride => scatter(lanes, sums, stride, terms, x, width),
        });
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
            let (bin, x) = (bin * stride, &x[place * width..][..4 * stride]);
            for (j, sum) in sums[bin..bin + stride].iter_mut().enumerate() {
                sum.0 = lanes.mul_add([factor; 4], four(&x[4 * j..]), sum.0);
            }
        },
    );
}

impl StepSums for Tallies {
    #[inline(always)]
    fn changes(&self, steps: Range<usize>, mut add: impl FnMut(usize, f64, &[f64])) {
        for step in steps.rev() {
            add(step, 1.0, self.from(Exit::at(step, false).bin()));
            add(step, 1.0, self.from(Exit::at(step, true).bin()));
        }
    }

    fn events(&self, step: usize, mut add: impl FnMut(f64, &[f64])) {
        add(1.0, self.from(Exit::at(step, true).bin()));
    }
}
