//! Regression on a full likelihood, and interval censoring.

pub mod parametric;

use riskset_core::{data, time};
use riskset_models::{adjusted, distribution, model};
use riskset_numeric::{error, numeric};
