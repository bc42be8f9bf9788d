//! The time index and risk sets: the only code that decides who is at risk.
//!
//! A row is at risk on (entry, time], or on [entry, time] under `entry_inclusive`. The [`Ledger`]
//! lists every entry and exit in time order. [`RiskTable`] sums it by time, and [`Spans`] turns it
//! into each row's range of event times. [`Cuts`] do the same for rows that lie in ranges of time.

mod at_risk;
mod coding;
mod cuts;
mod grid;
mod ledger;
mod number_at_risk;
mod records;
mod spans;
mod table;

pub use at_risk::AtRisk;
pub use cuts::{Course, Cuts, Position};
pub use ledger::{Ledger, Moment, RUN, Segment, UnitExits, Visitor};
pub use number_at_risk::NumberAtRisk;
pub use spans::{Exit, Spans};
pub use table::RiskTable;
