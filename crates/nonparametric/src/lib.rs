//! Curves, tests that compare them, and measures of prediction.

pub mod compare;
pub mod competing;
pub mod curves;
mod influence;
pub mod metrics;

use riskset_core::{data, risk, time};
use riskset_numeric::{error, numeric};
