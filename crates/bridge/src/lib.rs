//! How values cross between Python and Rust. It knows no estimator.

#![allow(unsafe_code)]

pub mod arrow;
pub mod call;

use riskset_core::data;
use riskset_numeric::{error, numeric};
