//! Sums over rows that share a time, or a unit.

use pyo3::prelude::*;

use crate::bindings::arrow::{Numbers, Table};
use crate::bindings::call::{Floats, functions};
use crate::bindings::sample::PySample;
use crate::data::{Column, Design, Units, aggregate, digests};

/// A table of some rows that are each given by two numbers of rows or parts, and a count.
pub fn counted(names: [&str; 2], rows: &[(u32, u32, f64)]) -> Table {
    let (first, second) = rows.iter().map(|row| (row.0, row.1)).unzip();
    Table::default().indices(names[0], first).indices(names[1], second).field(
        "count",
        rows,
        |row| row.2,
    )
}

functions!(
    /// The first of each row's sums, under as many `names` as are given.
    fn row_sums(sample: &PySample, names: Vec<String>) -> Result<Table> {
        let sums = names.iter().zip(aggregate::sums(&sample.0));
        Ok(sums
            .fold(Table::default(), |table, (name, sum)| table.numbers(name, sum.values().into())))
    }

    /// The `count` and `weight` of the row that stands for each of some totals of those.
    fn as_rows(sums: [Numbers; 3]) -> Result<Table> {
        let sums = sums.each_ref().map(|sum| sum.0.values());
        let row = |i: usize| aggregate::as_row(sums.each_ref().map(|sum| sum[i]));
        let (count, weight) = (0..sums[0].len()).map(row).unzip();
        Ok(Table::default().numbers("count", count).numbers("weight", weight))
    }

    /// Σ u uᵀ over the rows of some columns.
    fn cross_products(series: Vec<Numbers>) -> Result<Floats> {
        let columns = Vec::from_iter(series.into_iter().map(|numbers| numbers.0));
        let len = columns.first().map_or(0, Column::len);
        let design = Design::of_columns(columns, None, len);
        let (origin, rows) =
            (design.origin(), Units { of_row: None, len, factor: Column::constant(1.0, len) });
        let products = rows.covariance(design.width(), || {
            let mut blocks = design.blocks(&origin);
            move |rows, out: &mut [f64]| out.copy_from_slice(&blocks.rows(rows)[..out.len()])
        });
        Ok(Floats::from(&products))
    }

    /// The digest of the rows of some columns.
    fn digest(series: Vec<Numbers>) -> Result<u64> {
        Ok(digests::digests(&Vec::from_iter(series.into_iter().map(|numbers| numbers.0)), &[])[0])
    }

    fn pair_off(entries: Numbers, exits: Numbers) -> Result<Table> {
        Ok(counted(["entry", "exit"], &aggregate::pair_off(&entries.0.values(), &exits.0.values())))
    }
);
