//! Polars expression plugins, through version 0.1 of Polars' C interface.
//!
//! The Polars crates are not linked: they would multiply the wheel's size and tie it to one
//! release of Polars.

mod abi;
mod dialect;
mod groups;
mod score;
mod summarise;

use abi::plugin;

plugin!(_polars_plugin_summarise, _polars_plugin_field_summarise, summarise::Summarise);
plugin!(_polars_plugin_score, _polars_plugin_field_score, score::Score);
