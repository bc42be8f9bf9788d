//! Fitted models as data, their predictions and their file. Nothing here knows of a fit.

pub mod adjusted;
pub mod distribution;
pub mod model;

use riskset_core::{data, time};
use riskset_numeric::{error, numeric};
