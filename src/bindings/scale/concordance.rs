//! Harrell's C over ranges of time and of risk. Pairs cross as their four masses.

use pyo3::prelude::*;

use super::ranges::PyCuts;
use super::{hashes, influence_table};
use crate::bindings::arrow::{Numbers, Table};
use crate::bindings::call::{Floats, Typed, functions, picklable};
use crate::bindings::sample::PySample;
use crate::metrics::by_range::{Classes, Rows};
use crate::metrics::{Concordance, Pairs};

fn flat(pairs: Pairs) -> Floats {
    Floats(vec![pairs.concordant, pairs.discordant, pairs.tied_risk, pairs.tied_time])
}

fn pairs(Floats(flat): Floats) -> Pairs {
    Pairs { concordant: flat[0], discordant: flat[1], tied_risk: flat[2], tied_time: flat[3] }
}

functions!(
    use PyClasses;

    /// Each row's influence, from its pairs and the `total` of all.
    fn pair_influences(
        sample: &PySample,
        net: Numbers,
        all: Numbers,
        total: Floats,
    ) -> Result<Table> {
        let influence = pairs(total).influence();
        let influences = net.0.zip(&all.0, move |net, all| influence([net, all]));
        Ok(influence_table(&sample.0, &influences.values()))
    }

    fn concordance_of_pairs(
        total: Floats,
        variance: Floats,
        lone_cluster: bool,
    ) -> Result<Typed<Concordance>> {
        Ok(Typed(pairs(total).concordance(variance.0[0], lone_cluster)))
    }
);

#[pyclass(frozen, name = "PairClasses", module = "riskset._native")]
struct PyClasses(Classes);

picklable!(
    impl PyClasses {
        #[staticmethod]
        fn of(times: &PyCuts, risks: &PyCuts) -> Result<Self> {
            Ok(Self(Classes { times: times.0.clone(), risks: risks.0.clone() }))
        }

        fn place(&self, sample: &PySample, keys: &[u8], lots: &[u8]) -> Result<Table> {
            Ok(Table::default().indices("part", self.0.place(&sample.0, &hashes(keys), &hashes(lots))))
        }

        fn table(&self, sample: &PySample, keys: &[u8]) -> Result<Floats> {
            Ok(Floats(self.0.table(&sample.0, &hashes(keys))))
        }

        fn between(&self, table: Floats) -> Result<Floats> {
            Ok(flat(self.0.between(&table.0)))
        }

        /// Each row's `net` and `all`, and the pairs: of a part by time, or given the whole `table`,
        /// of a part by risk.
        fn within(
            &self,
            sample: &PySample,
            keys: &[u8],
            copies: Numbers,
            table: Option<Floats>,
        ) -> Result<(Table, Floats)> {
            let rows = Rows { sample: &sample.0, keys: &hashes(keys), copies: &copies.0.values() };
            let (pairs, own) = match table {
                None => self.0.within_times(rows)?,
                Some(table) => self.0.within_risks(rows, &table.0)?,
            };
            let table = Table::default().field("net", &own, |own| own[0]);
            Ok((table.field("all", &own, |own| own[1]), flat(pairs)))
        }
    }
);
