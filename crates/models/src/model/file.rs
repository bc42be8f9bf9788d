//! The model file: versioned JSON that holds data only. `docs/model-file.md` describes each field.

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::Model;
use crate::error::{Error, Result};

const FORMAT: &str = "riskset.model";
/// The latest version. The versions differ only in `inputs`.
const VERSION: u64 = 2;
/// The most bytes in a file.
pub const MOST_BYTES: usize = 1 << 30;
/// The most arrays and objects that may enclose a value.
const DEEPEST: usize = 32;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File<'a, M> {
    format: String,
    version: u64,
    /// How columns become covariates, which is the caller's to read.
    #[serde(borrow)]
    inputs: &'a RawValue,
    model: M,
}

/// The fields that every version has.
#[derive(Deserialize)]
struct Header {
    format: Option<Value>,
    version: Option<Value>,
}

fn fault(message: String) -> Error {
    Error::ModelFile(message)
}

/// The text of a model file, which [`from_json`] is sure to accept.
pub fn to_json(model: &Model, inputs: &str, version: u64) -> Result<String> {
    let unfit = |reason: String| fault(format!("this model cannot be saved: {reason}"));
    check(model).map_err(unfit)?;
    let inputs = serde_json::from_str(inputs).map_err(|error| unfit(error.to_string()))?;
    let file = File { format: FORMAT.into(), version, inputs, model };
    let text = serde_json::to_string(&file).map_err(|error| unfit(error.to_string()))?;
    check_limits(&text)
        .map_err(|reason| unfit(format!("{reason}. Save model.compact(times) instead")))?;
    Ok(text)
}

/// The model in a file, the text of its `inputs`, and its version.
pub fn from_json(text: &str) -> Result<(Model, &str, u64)> {
    check_limits(text).map_err(|reason| fault(format!("the model file is refused: {reason}")))?;
    let foreign =
        || fault(format!("this is not a riskset model file: it lacks \"format\": \"{FORMAT}\""));
    let header = match serde_json::from_str::<Header>(text) {
        Ok(header) if text.trim_start().starts_with('{') => header,
        _ if text.contains(FORMAT) || text.len() < FORMAT.len() + 12 && text.starts_with('{') => {
            let reason =
                serde_json::from_str::<IgnoredAny>(text).err().map(|error| error.to_string());
            let reason = reason.unwrap_or("its outline is wrong".into());
            return Err(fault(format!(
                "the model file is damaged, and is not valid JSON: {reason}"
            )));
        }
        _ if serde_json::from_str::<IgnoredAny>(text).is_ok() => return Err(foreign()),
        _ => {
            return Err(fault(
                "this is not a riskset model file, or is damaged: it is not valid JSON".into(),
            ));
        }
    };
    if header.format.is_none_or(|format| format != FORMAT) {
        return Err(foreign());
    }
    match header.version.as_ref().and_then(Value::as_u64) {
        Some(1..=VERSION) => {}
        Some(newer) if newer > VERSION => {
            return Err(fault(format!(
                "the model file has version {newer}, newer than the {VERSION} that this release \
                 reads. Upgrade riskset"
            )));
        }
        _ => return Err(fault("the model file is damaged: it has no valid version".into())),
    }
    let file: File<'_, Model> = serde_json::from_str(text)
        .map_err(|error| fault(format!("the model file is damaged: {error}")))?;
    check(&file.model)
        .map_err(|reason| fault(format!("the model file is inconsistent: {reason}")))?;
    Ok((file.model, file.inputs.get(), file.version))
}

fn check(model: &Model) -> std::result::Result<(), String> {
    if !(0.0..1.0).contains(&model.tolerance.0) {
        return Err("tolerance is not in [0, 1)".into());
    }
    model.scorer().check()?;
    match model.scorer().coefficients().concat().iter().all(|value| value.is_finite()) {
        true => Ok(()),
        false => Err("a coefficient is not finite".into()),
    }
}

fn check_limits(text: &str) -> std::result::Result<(), String> {
    if text.len() > MOST_BYTES {
        return Err(format!("its size of {} bytes is over the limit of {MOST_BYTES}", text.len()));
    }
    let (mut depth, mut quoted, mut escaped) = (0usize, false, false);
    for byte in text.bytes() {
        match byte {
            _ if std::mem::take(&mut escaped) => {}
            b'\\' => escaped = quoted,
            b'"' => quoted = !quoted,
            b'[' | b'{' if !quoted => depth += 1,
            b']' | b'}' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > DEEPEST {
            return Err(format!("its nesting is over the limit of {DEEPEST} levels"));
        }
    }
    Ok(())
}
