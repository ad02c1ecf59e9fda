//! Searches a running `broadhead serve` over Flight SQL, with a prepared statement.
//!
//!     cargo run --example flight_client -- http://127.0.0.1:50051 docs "barn owl"
//!
//! A program of your own needs `arrow`, `arrow-flight` (feature `flight-sql`), `futures`, `tokio` and `tonic`.

use std::error::Error;
use std::sync::Arc;

use arrow_flight::sql::client::FlightSqlServiceClient;
use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::util::pretty::print_batches;
use futures::TryStreamExt;
use tonic::transport::Channel;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [url, table, query] = <[String; 3]>::try_from(arguments).map_err(|_| "usage: flight_client URL TABLE QUERY")?;

    let mut client = FlightSqlServiceClient::new(Channel::from_shared(url)?.connect().await?);
    if let Ok(secret) = std::env::var("BROADHEAD_SECRET") {
        client.set_token(secret);
    }

    let sql = format!("SELECT * FROM search('{}', $1) ORDER BY _score DESC LIMIT 10", table.replace('\'', "''"));
    let mut statement = client.prepare(sql, None).await?;
    let query: ArrayRef = Arc::new(StringArray::from(vec![query]));
    statement.set_parameters(RecordBatch::try_from_iter([("$1", query)])?)?;

    for ticket in statement.execute().await?.endpoint.into_iter().filter_map(|endpoint| endpoint.ticket) {
        let batches: Vec<RecordBatch> = client.do_get(ticket).await?.try_collect().await?;
        print_batches(&batches)?;
    }
    Ok(statement.close().await?)
}
