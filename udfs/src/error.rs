//! Errors on their way between the engine and DataFusion.

use broadhead_engine::Error;
use datafusion::error::{DataFusionError, Result};

/// Turns the engine's results into DataFusion's.
pub trait OrSql<T> {
    /// Wraps the error, which keeps its type. One that [`into_engine`] wrapped is unwrapped.
    fn or_sql(self) -> Result<T>;
}

impl<T> OrSql<T> for Result<T, Error> {
    fn or_sql(self) -> Result<T> {
        self.map_err(|error| match error {
            Error::External(cause) => cause.downcast().map_or_else(DataFusionError::External, |own| *own),
            error => DataFusionError::External(Box::new(error)),
        })
    }
}

/// Carries an error of DataFusion through the engine. [`OrSql::or_sql`] unwraps it.
pub fn into_engine(error: DataFusionError) -> Error {
    Error::External(Box::new(error))
}

/// A mistake in a call, reported alike whether it shows in planning or in execution.
pub(crate) fn invalid<T>(message: impl Into<String>) -> Result<T> {
    Err(Error::Invalid(message.into())).or_sql()
}
