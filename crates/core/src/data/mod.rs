//! Validated input: columns of numbers, what each is for, and the rules that they obey.

mod checks;
mod column;
mod design;
pub mod digests;
mod labels;
mod sample;
mod subjects;
mod units;

pub use column::{BLOCK, Chunks, Column, Reader, Source};
pub use design::{Blocks, Centre, Covariate, Design};
pub use labels::Labels;
pub use sample::{Missing, Roles, Rules, Sample};
pub use units::{Units, all_influences, check_units};
