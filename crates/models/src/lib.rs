//! Fitted models as data, their predictions and their file. Nothing here knows of a fit.

pub mod distribution;
pub mod model;

use riskset_core::time;
use riskset_numeric::{error, numeric};
