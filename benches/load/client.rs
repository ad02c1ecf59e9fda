//! Prepared searches over one connection, many at a time.

use std::sync::{Arc, Mutex};

use arrow_flight::error::FlightError;
use arrow_flight::sql::client::{FlightSqlServiceClient, PreparedStatement};
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use futures::TryStreamExt;
use tonic::Code;
use tonic::transport::Channel;

use crate::{Arguments, Result};

/// More than the server's queue holds, so that it is the server that refuses first.
const STATEMENTS: usize = 400;

pub struct Answer {
    pub ids: Vec<i64>,
    pub exact: bool,
}

pub struct Client {
    flight: FlightSqlServiceClient<Channel>,
    /// A statement holds its parameters, so each search in progress needs its own.
    spare: Mutex<Vec<PreparedStatement<Channel>>>,
}

impl Client {
    pub async fn connect(url: &str, arguments: &Arguments) -> Result<Self> {
        let mut flight = FlightSqlServiceClient::new(Channel::from_shared(url.to_owned())?.connect().await?);
        let Arguments { table, deadline_ms, k, .. } = arguments;
        let table = table.file_name().ok_or("the table's folder has no name")?.display();
        let sql = format!(
            "SELECT id, _exact FROM search('{table}', $1, deadline_ms => {deadline_ms}) ORDER BY _score DESC LIMIT {k}"
        );
        let mut spare = Vec::new();
        for _ in 0..STATEMENTS {
            spare.push(flight.prepare(sql.clone(), None).await?);
        }
        Ok(Self { flight, spare: Mutex::new(spare) })
    }

    /// `None` if the server refused for lack of room, or has every statement in progress already.
    pub async fn search(&self, text: &str) -> Result<Option<Answer>> {
        let Some(mut statement) = self.spare.lock().unwrap().pop() else { return Ok(None) };
        let outcome = self.run(&mut statement, text).await;
        self.spare.lock().unwrap().push(statement);
        let batches = match outcome {
            Err(FlightError::Tonic(status)) if status.code() == Code::ResourceExhausted => return Ok(None),
            other => other?,
        };
        let mut answer = Answer { ids: Vec::new(), exact: true };
        for batch in batches {
            answer.ids.extend(cast(batch.column(0), &DataType::Int64)?.as_primitive::<Int64Type>().values());
            answer.exact &= batch.column(1).as_boolean().false_count() == 0;
        }
        Ok(Some(answer))
    }

    async fn run(
        &self,
        statement: &mut PreparedStatement<Channel>,
        text: &str,
    ) -> arrow_flight::error::Result<Vec<RecordBatch>> {
        let text: ArrayRef = Arc::new(StringArray::from(vec![text]));
        statement.set_parameters(RecordBatch::try_from_iter([("$1", text)])?)?;
        let ticket = statement.execute().await?.endpoint.pop().and_then(|endpoint| endpoint.ticket);
        self.flight.clone().do_get(ticket.unwrap_or_default()).await?.try_collect().await
    }
}
