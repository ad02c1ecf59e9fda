//! Errors as gRPC statuses.

use broadhead_engine::Error;
use datafusion::error::DataFusionError;
use tonic::{Code, Status};

use crate::job::Stop;
use crate::session::{self, Refused};

/// A status travels in a header, where a byte may take three, and clients drop headers over 8 KB.
const MESSAGE_BYTES: usize = 2000;

pub(super) fn status(error: impl Into<DataFusionError>) -> Status {
    let error = error.into();
    if let Some(status) = session::cause::<Status>(&error) {
        return status.clone();
    }
    with_code(code(&error), session::message(&error))
}

/// For a request that makes no sense as Flight SQL.
pub(super) fn invalid(message: impl Into<String>) -> Status {
    with_code(Code::InvalidArgument, message.into())
}

pub(super) fn unsupported(what: &str) -> Status {
    with_code(Code::Unimplemented, format!("Broadhead does not support {what}"))
}

fn with_code(code: Code, mut message: String) -> Status {
    if message.len() > MESSAGE_BYTES {
        message.truncate(message.floor_char_boundary(MESSAGE_BYTES));
        message.push_str("...");
    }
    Status::new(code, message)
}

fn code(error: &DataFusionError) -> Code {
    match (session::cause::<Error>(error), error.find_root()) {
        _ if matches!(session::cause(error), Some(Stop::Timeout(_))) => Code::DeadlineExceeded,
        _ if session::cause::<Stop>(error).is_some() => Code::Cancelled,
        _ if session::cause::<Refused>(error).is_some() => Code::PermissionDenied,
        (Some(Error::Busy(_)), _) | (_, DataFusionError::ResourcesExhausted(_)) => Code::ResourceExhausted,
        (Some(Error::Cancelled), _) => Code::Cancelled,
        (Some(Error::Damaged { .. }), _) => Code::DataLoss,
        _ if session::is_users_mistake(error) => Code::InvalidArgument,
        // DataFusion passes on another crate's complaint about a value, such as a regular expression, in this way.
        (None, DataFusionError::External(_)) if session::cause::<std::io::Error>(error).is_none() => {
            Code::InvalidArgument
        }
        _ => Code::Internal,
    }
}
