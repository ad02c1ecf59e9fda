//! Flight's session options: the settings of `SET`, and the current `catalog` and `schema`.
//!
//! `arrow-flight` lacks these messages, so they are declared here with the field numbers of `Flight.proto`.

use std::collections::HashMap;

use prost::{Message, Oneof};
use tonic::Status;

use super::call::Call;
use super::metadata::{check_namespace, current_namespace};
use super::status::status;

/// Both `SetSessionOptionsRequest` and `GetSessionOptionsResult`.
#[derive(Message)]
pub(super) struct SessionOptions {
    #[prost(map = "string, message", tag = "1")]
    options: HashMap<String, OptionValue>,
}

#[derive(Clone, PartialEq, Message)]
struct OptionValue {
    /// `None` resets the option.
    #[prost(oneof = "Value", tags = "1, 2, 3, 4, 5")]
    value: Option<Value>,
}

#[derive(Clone, PartialEq, Oneof)]
enum Value {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(bool, tag = "2")]
    Flag(bool),
    #[prost(sfixed64, tag = "3")]
    Integer(i64),
    #[prost(double, tag = "4")]
    Number(f64),
    #[prost(message, tag = "5")]
    List(TextList),
}

#[derive(Clone, PartialEq, Message)]
struct TextList {
    #[prost(string, repeated, tag = "1")]
    items: Vec<String>,
}

impl Value {
    fn into_text(self) -> String {
        match self {
            Self::Text(text) => text,
            Self::Flag(flag) => flag.to_string(),
            Self::Integer(integer) => integer.to_string(),
            Self::Number(number) => number.to_string(),
            Self::List(list) => list.items.join(","),
        }
    }
}

/// `SetSessionOptionsResult`.
#[derive(Message)]
pub(super) struct Failures {
    #[prost(map = "string, message", tag = "1")]
    by_name: HashMap<String, Code>,
}

/// Both `SetSessionOptionsResult.Error` and `CloseSessionResult`.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Code {
    #[prost(int32, tag = "1")]
    code: i32,
}

const INVALID_NAME: Code = Code { code: 1 };
const INVALID_VALUE: Code = Code { code: 2 };
const NOT_ALLOWED: Code = Code { code: 3 };
pub(super) const CLOSED: Code = Code { code: 1 };

pub(super) fn get(call: &Call) -> SessionOptions {
    let (catalog, schema) = current_namespace(call);
    let settings = call.client.session.context().copied_config().options().entries();
    let settings = settings.into_iter().map(|entry| (entry.key, entry.value));
    let all = settings.chain([("catalog".into(), Some(catalog)), ("schema".into(), Some(schema))]);
    SessionOptions { options: all.map(|(name, value)| (name, OptionValue { value: value.map(Value::Text) })).collect() }
}

pub(super) async fn set(call: &Call, request: SessionOptions) -> Failures {
    let mut by_name = HashMap::new();
    for (name, OptionValue { value }) in request.options {
        let Err(error) = set_one(call, &name, value.map(Value::into_text).as_deref()).await else { continue };
        let code = match error.code() {
            _ if !get(call).options.contains_key(&name) => INVALID_NAME,
            tonic::Code::PermissionDenied => NOT_ALLOWED,
            _ => INVALID_VALUE,
        };
        by_name.insert(name, code);
    }
    Failures { by_name }
}

async fn set_one(call: &Call, name: &str, value: Option<&str>) -> Result<(), Status> {
    match name {
        "catalog" => check_namespace(call, value, None),
        "schema" => check_namespace(call, None, value),
        _ => call.client.session.set_option(name, value).await.map_err(status),
    }
}
