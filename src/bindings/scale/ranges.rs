//! Ranges of time, and the log-rank test over them.

use pyo3::prelude::*;

use super::aggregate::counted;
use super::hashes;
use crate::bindings::arrow::Table;
use crate::bindings::call::{Floats, Typed, functions, picklable};
use crate::bindings::compare::Tested;
use crate::bindings::sample::PySample;
use crate::compare::{self, Weighting};
use crate::risk::{Cuts, Position};
use crate::time::Tolerance;

functions!(
    use PyCuts;

    /// The test from the total of `Cuts.logrank`, for groups of `n` subjects.
    fn logrank_of_sums(sums: Floats, n: Vec<f64>) -> PyResult<Tested> {
        Ok(compare::by_range::test(&sums.0, n).into())
    }
);

#[pyclass(frozen, name = "Cuts", module = "riskset._native")]
pub struct PyCuts(pub Cuts);

#[derive(IntoPyObject)]
struct Placed {
    /// Each row's `part`, and the `first` that it crosses.
    rows: Table,
    /// The `row` and `part` of each censored copy.
    copies: Table,
    /// If the sample has groups, a `row`, `part` and `count` for each that crosses a part.
    crossing: Table,
}

picklable!(
    impl PyCuts {
        #[staticmethod]
        fn at(ends: Vec<Position>, tolerance: f64) -> PyResult<Self> {
            Ok(Self(Cuts::new(ends, Tolerance(tolerance))))
        }

        fn place(&self, sample: &PySample, keys: &[u8], lots: &[u8], by_class: bool) -> Result<Placed> {
            let place = if by_class { Cuts::place_by_class } else { Cuts::place };
            let placed = place(&self.0, &sample.0, &hashes(keys), &hashes(lots));
            let (rows, parts) = placed.copies.iter().copied().unzip();
            Ok(Placed {
                crossing: counted(["row", "part"], &self.0.crossing_counts(&sample.0, &placed)),
                copies: Table::default().indices("row", rows).indices("part", parts),
                rows: Table::default()
                    .indices("part", placed.part)
                    .indices("first", placed.first),
            })
        }

        /// The `part` whose range holds each of some times, where there are no strata.
        fn homes(&self, times: Floats) -> Result<Table> {
            let homes = times.0.iter().map(|&time| self.0.class((0, time)) as u32 / 2);
            Ok(Table::default().indices("part", homes.collect()))
        }

        fn check_end(&self, part: usize, times: Floats) -> Result<()> {
            self.0.check_end(part, &times.0)
        }

        /// See [`compare::by_range::Part`]. Gives its sums and its product.
        #[allow(clippy::too_many_arguments)]
        fn logrank(
            &self,
            sample: &PySample,
            weighting: Typed<Weighting>,
            index: usize,
            keys: Vec<u64>,
            groups: Vec<usize>,
            n_groups: usize,
            products: Vec<f64>,
        ) -> Result<(Floats, f64)> {
            let part = compare::by_range::Part { cuts: &self.0, index, keys, groups, n_groups };
            part.sums(&sample.0, weighting.0, &products)
                .map(|(sums, product)| (Floats(sums), product))
        }
    }
);
