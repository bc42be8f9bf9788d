//! Times, validated rows, who is at risk when, start/stop rows and spline bases.

pub mod data;
pub mod knots;
pub mod reshape;
pub mod risk;
pub mod spline;
pub mod time;

use riskset_numeric::{error, numeric};
