//! Regression on a partial likelihood. The [`engine`] computes it, [`driver`] maximises it, and
//! each model adds what is its own.

pub mod cox;
pub mod driver;
pub mod engine;
pub mod fine_gray;

use riskset_core::{data, risk, time};
use riskset_models::{adjusted, distribution, model};
use riskset_nonparametric::{competing, curves, metrics};
use riskset_numeric::{error, numeric};
