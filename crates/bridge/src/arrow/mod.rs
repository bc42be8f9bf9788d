//! Arrow arrays to columns, and results to Arrow arrays, without copying `f64` values.

mod clock;
mod dates;
mod export;
mod import;
mod narrow;
mod sources;
mod text;

pub use clock::Clock;
pub use dates::Dates;
pub use export::{Table, floats};
pub use import::{Input, Kind, Numbers};
pub use narrow::is_narrow;
