//! Flight's calls, each passed to its handler.
//!
//! This implements `FlightService` itself. `FlightSqlService` would refuse a ticket that is plain SQL, and has no
//! `GetSchema` or `ListFlights`.

use std::sync::Arc;

use arrow_flight::flight_descriptor::DescriptorType;
use arrow_flight::flight_service_server::FlightService;
use arrow_flight::sql::{
    Any, Command, CommandStatementQuery, DoPutPreparedStatementResult, DoPutUpdateResult, ProstMessageExt,
    TicketStatementQuery,
};
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo, HandshakeRequest,
    HandshakeResponse, PollInfo, PutResult, SchemaResult, Ticket,
};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use futures::{StreamExt, stream};
use prost::Message;
use prost::bytes::Bytes;
use tonic::{Request, Response, Status, Streaming};

use super::call::Call;
use super::clients::{Role, Statement};
use super::results::{Answer, Redeemed};
use super::rows::{Replies, Rows, portable_schema, schema_bytes};
use super::shared::Shared;
use super::status::{invalid, unsupported};
use super::upload::{self, Upload};
use super::{actions, metadata, sql_info, statements};
use crate::rpc::Secret;

type Reply<T> = Result<Response<T>, Status>;

impl Shared {
    /// The rows that a command stands for.
    async fn open(&self, call: &Call, command: Command) -> Result<Answer, Status> {
        let rows = match command {
            Command::CommandStatementQuery(statement) => {
                let permit = self.permit()?;
                let prepared = statements::prepare(call, &statement.query).await?;
                return statements::run(call, Statement { prepared, values: Vec::new() }, permit).await;
            }
            Command::CommandPreparedStatementQuery(command) => {
                let statement = call.client.statement(&command.prepared_statement_handle)?;
                return statements::run(call, statement, self.permit()?).await;
            }
            Command::TicketStatementQuery(ticket) => match self.results.redeem(&ticket.statement_handle, &call.job)? {
                (Redeemed::Rows(rows), reader) => reader.of(rows),
                (Redeemed::RunAgain(query), reader) => {
                    reader.of(statements::run(call, query, self.permit()?).await?.rows)
                }
            },
            other => Rows::exactly(self.describe(call, other).await?),
        };
        Ok(Answer { rows, job: Arc::clone(&call.job), query: None })
    }

    async fn describe(&self, call: &Call, command: Command) -> Result<RecordBatch, Status> {
        match command {
            Command::CommandGetCatalogs(command) => metadata::catalogs(call, command),
            Command::CommandGetDbSchemas(command) => metadata::schemas(call, command),
            Command::CommandGetTables(command) => metadata::tables(call, command).await,
            Command::CommandGetTableTypes(command) => metadata::table_types(command),
            Command::CommandGetPrimaryKeys(command) => metadata::primary_keys(call, command).await,
            Command::CommandGetImportedKeys(_)
            | Command::CommandGetExportedKeys(_)
            | Command::CommandGetCrossReference(_) => Ok(metadata::foreign_keys()),
            Command::CommandGetSqlInfo(command) => {
                sql_info::server(command, self.read_only || call.client.role == Role::Reader)
            }
            Command::CommandGetXdbcTypeInfo(command) => sql_info::types(command),
            other => Err(unsupported(&format!("{} in this call", other.type_url()))),
        }
    }

    async fn announce(&self, request: Request<FlightDescriptor>) -> Result<FlightInfo, Status> {
        let call = self.call(&request)?;
        let command = match command_of(request.get_ref())? {
            Command::TicketStatementQuery(_) => return Err(invalid("a ticket is for DoGet")),
            command => command,
        };
        let answer = self.open(&call, command).await?;
        let schema = schema_bytes(&answer.rows.schema)?;
        let ticket = TicketStatementQuery { statement_handle: self.results.keep(answer).to_vec().into() };
        Ok(flight_info(request.into_inner(), schema, ticket.as_any().encode_to_vec().into()))
    }

    /// The schema of a command's result. No statement runs.
    async fn schema(&self, request: Request<FlightDescriptor>) -> Result<Schema, Status> {
        let (call, _at_work) = (self.call(&request)?, self.permit()?);
        Ok(match command_of(request.get_ref())? {
            Command::CommandStatementQuery(statement) => {
                portable_schema(&statements::prepare(&call, &statement.query).await?.schema())
            }
            Command::CommandPreparedStatementQuery(command) => {
                portable_schema(&call.client.statement(&command.prepared_statement_handle)?.prepared.schema())
            }
            other => self.describe(&call, other).await?.schema().as_ref().clone(),
        })
    }

    /// Returns the metadata of the one `PutResult`.
    async fn put(&self, request: Request<Streaming<FlightData>>) -> Result<Vec<u8>, Status> {
        let (call, _at_work) = (self.call(&request)?, self.permit()?);
        let (descriptor, upload) = Upload::start(&call, request.into_inner()).await?;
        let changed = match command_of(&descriptor)? {
            Command::CommandPreparedStatementQuery(command) => {
                statements::bind(&call, &command.prepared_statement_handle, upload).await?;
                let prepared_statement_handle = Some(command.prepared_statement_handle);
                return Ok(DoPutPreparedStatementResult { prepared_statement_handle }.encode_to_vec());
            }
            Command::CommandStatementUpdate(statement) => {
                statements::update(&call, statements::prepare(&call, &statement.query).await?, Vec::new()).await?
            }
            Command::CommandPreparedStatementUpdate(command) => {
                statements::update_each(&call, &command.prepared_statement_handle, upload).await?
            }
            Command::CommandStatementIngest(command) => upload::ingest(&call, command, upload).await?,
            _ => return Err(unsupported("this upload: use Flight SQL's bulk ingest")),
        };
        Ok(DoPutUpdateResult { record_count: changed as i64 }.encode_to_vec())
    }

    async fn tables(&self, request: Request<Criteria>) -> Result<Vec<FlightInfo>, Status> {
        let listed = metadata::list(&self.call(&request)?).await;
        let flight = |table: metadata::Listed| {
            let (schema, ticket) = (schema_bytes(&portable_schema(&table.provider.schema()))?, scan_sql(&table.name));
            Ok(flight_info(FlightDescriptor::new_path(vec![table.name]), schema, ticket.into()))
        };
        listed.into_iter().map(flight).collect()
    }
}

#[tonic::async_trait]
impl FlightService for Shared {
    type HandshakeStream = Replies<HandshakeResponse>;
    type ListFlightsStream = Replies<FlightInfo>;
    type DoGetStream = Replies<FlightData>;
    type DoPutStream = Replies<PutResult>;
    type DoExchangeStream = Replies<FlightData>;
    type DoActionStream = Replies<arrow_flight::Result>;
    type ListActionsStream = Replies<ActionType>;

    /// The gate has checked the password. The token is the secret itself, so it outlives a restart.
    async fn handshake(&self, request: Request<Streaming<HandshakeRequest>>) -> Reply<Self::HandshakeStream> {
        let mut response = Response::new(replies([HandshakeResponse::default()]));
        // A client that sent a password insists on a token, even from a server that needs none.
        let secret =
            self.secrets.as_ref().zip(request.extensions().get()).and_then(|(secrets, &role)| secrets.of(role));
        let token = secret.map_or_else(|| "Bearer none".parse().expect("ASCII"), Secret::bearer);
        response.metadata_mut().insert("authorization", token);
        Ok(response)
    }

    async fn list_flights(&self, request: Request<Criteria>) -> Reply<Self::ListFlightsStream> {
        Ok(Response::new(replies(self.metrics.watch("ListFlights").call(self.tables(request)).await?)))
    }

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        self.metrics.watch("GetFlightInfo").call(self.announce(request)).await.map(Response::new)
    }

    /// The ticket can be read while the query runs, so the first poll is also the last.
    async fn poll_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<PollInfo> {
        let info = self.metrics.watch("PollFlightInfo").call(self.announce(request)).await?;
        Ok(Response::new(PollInfo::new().with_info(info)))
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        let schema = self.metrics.watch("GetSchema").call(self.schema(request)).await?;
        Ok(Response::new(SchemaResult { schema: schema_bytes(&schema)? }))
    }

    async fn do_get(&self, request: Request<Ticket>) -> Reply<Self::DoGetStream> {
        let opening = async {
            let call = self.call(&request)?;
            Ok(self.open(&call, decode_command(&request.get_ref().ticket)?).await?.rows.encode())
        };
        self.metrics.watch("DoGet").stream(opening).await.map(Response::new)
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Reply<Self::DoPutStream> {
        let app_metadata = self.metrics.watch("DoPut").call(self.put(request)).await?.into();
        Ok(Response::new(replies([PutResult { app_metadata }])))
    }

    async fn do_exchange(&self, _: Request<Streaming<FlightData>>) -> Reply<Self::DoExchangeStream> {
        Err(unsupported("DoExchange"))
    }

    async fn do_action(&self, request: Request<Action>) -> Reply<Self::DoActionStream> {
        let performing = async {
            let call = self.call(&request)?;
            actions::perform(self, &call, request.into_inner()).await
        };
        let response = self.metrics.watch("DoAction").call(performing).await?;
        Ok(response.map(|body| replies(body.map(arrow_flight::Result::new))))
    }

    async fn list_actions(&self, _: Request<Empty>) -> Reply<Self::ListActionsStream> {
        let action = |(name, text): (&str, &str)| ActionType { r#type: name.into(), description: text.into() };
        Ok(Response::new(replies(actions::ACTIONS.map(action))))
    }
}

fn replies<T: Send + 'static>(items: impl IntoIterator<Item = T, IntoIter: Send + 'static>) -> Replies<T> {
    stream::iter(items).map(Ok).boxed()
}

fn flight_info(descriptor: FlightDescriptor, schema: Bytes, ticket: Bytes) -> FlightInfo {
    let endpoint = FlightEndpoint::new().with_ticket(Ticket { ticket });
    FlightInfo { schema, ..FlightInfo::new() }.with_descriptor(descriptor).with_endpoint(endpoint).with_ordered(true)
}

fn command_of(descriptor: &FlightDescriptor) -> Result<Command, Status> {
    match (descriptor.r#type(), &descriptor.path[..]) {
        (DescriptorType::Path, [table]) => Ok(query(scan_sql(table))),
        (DescriptorType::Path, _) => Err(invalid("a path must be the name of one table")),
        _ => decode_command(&descriptor.cmd),
    }
}

/// A Flight SQL command, or else the text of a statement.
fn decode_command(bytes: &Bytes) -> Result<Command, Status> {
    match Any::decode(bytes.clone()) {
        Ok(any) if any.type_url.starts_with("type.googleapis.com/") => {
            Command::try_from(any).map_err(|error| invalid(format!("cannot read the command: {error}")))
        }
        _ => match str::from_utf8(bytes) {
            Ok(sql) => Ok(query(sql.to_owned())),
            Err(_) => Err(invalid("expected a Flight SQL command, or SQL in UTF-8")),
        },
    }
}

fn query(sql: String) -> Command {
    Command::CommandStatementQuery(CommandStatementQuery { query: sql, transaction_id: None })
}

fn scan_sql(table: &str) -> String {
    format!("SELECT * FROM \"{}\"", table.replace('"', "\"\""))
}
