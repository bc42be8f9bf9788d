//! Regression on a partial likelihood.

pub mod cox;
pub mod fine_gray;

use riskset_core::{data, risk, time};
use riskset_models::model;
use riskset_nonparametric::{competing, curves, metrics};
use riskset_numeric::{error, numeric};
