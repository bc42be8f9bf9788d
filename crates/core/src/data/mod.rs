//! Validated input: columns of numbers, what each is for, and the rules that they obey.

pub mod aggregate;
mod checks;
mod column;
mod design;
pub mod digests;
mod extent;
mod labels;
mod sample;
mod sizes;
mod subjects;
mod units;

pub use column::{BLOCK, Chunks, Column, Reader, Source};
pub use design::{Blocks, Centre, Covariate, Design, Indicators};
pub use extent::Extent;
pub use labels::Labels;
pub use sample::{Missing, Roles, Rules, Sample};
pub use sizes::level_sizes;
pub use units::{Units, all_influences, check_units};
