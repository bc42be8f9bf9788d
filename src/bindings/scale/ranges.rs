//! Ranges of time, and the log-rank test over them.

use arrow_array::UInt32Array;
use pyo3::prelude::*;

use super::aggregate::counted;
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
struct PyCuts(Cuts);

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

        /// `keys` and `lots` are `u64`s.
        fn place(&self, sample: &PySample, keys: &[u8], lots: &[u8]) -> Result<Placed> {
            let [keys, lots] = [keys, lots].map(bytemuck::pod_collect_to_vec);
            let placed = self.0.place(&sample.0, &keys, &lots);
            let (rows, parts) = placed.copies.iter().copied().unzip();
            Ok(Placed {
                crossing: counted(["row", "part"], &self.0.crossing_counts(&sample.0, &placed)),
                copies: Table::default().indices("row", rows).indices("part", parts),
                rows: Table::default()
                    .indices("part", placed.part)
                    .array("first", UInt32Array::from(placed.first)),
            })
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
