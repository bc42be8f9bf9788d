//! Times, validated rows, and who is at risk when.

pub mod data;
pub mod risk;
pub mod time;

use riskset_numeric::{error, numeric};
