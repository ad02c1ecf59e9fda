//! `DoAction`: prepared statements, cancellation and sessions.

use arrow_flight::sql::{
    ActionCancelQueryRequest, ActionCancelQueryResult, ActionClosePreparedStatementRequest,
    ActionCreatePreparedStatementRequest, Any, ProstMessageExt, TicketStatementQuery,
};
use arrow_flight::{Action, CancelFlightInfoRequest, CancelFlightInfoResult, CancelStatus, FlightInfo};
use prost::Message;
use tonic::{Response, Status};

use super::call::Call;
use super::shared::Shared;
use super::status::{invalid, unsupported};
use super::{session_options, statements};

/// Each action's name and description, for `ListActions`.
pub(super) const ACTIONS: [(&str, &str); 7] = [
    ("CreatePreparedStatement", "Plans a statement, to be run many times"),
    ("ClosePreparedStatement", "Frees a prepared statement"),
    ("CancelFlightInfo", "Stops a query"),
    ("CancelQuery", "Stops a query, for older clients"),
    ("SetSessionOptions", "Changes this session's settings"),
    ("GetSessionOptions", "Lists this session's settings"),
    ("CloseSession", "Drops this session's settings, views and prepared statements"),
];

/// Returns the body of the action's result, if it has one.
pub(super) async fn perform(
    service: &Shared,
    call: &Call,
    action: Action,
) -> Result<Response<Option<Vec<u8>>>, Status> {
    let body = &action.body[..];
    match action.r#type.as_str() {
        "CreatePreparedStatement" => {
            let request: ActionCreatePreparedStatementRequest = unpack(body)?;
            let _at_work = service.permit()?;
            Ok(reply(&statements::create(call, &request.query).await?.as_any()))
        }
        "ClosePreparedStatement" => {
            call.client.close(&unpack::<ActionClosePreparedStatementRequest>(body)?.prepared_statement_handle);
            Ok(Response::new(None))
        }
        "CancelFlightInfo" => {
            let info = decode::<CancelFlightInfoRequest>(body)?.info.unwrap_or_default();
            Ok(reply(&CancelFlightInfoResult::new(cancel(service, &info)?)))
        }
        "CancelQuery" => {
            let info = decode(&unpack::<ActionCancelQueryRequest>(body)?.info)?;
            // The older enumeration has the same numbers.
            Ok(reply(&ActionCancelQueryResult { result: cancel(service, &info)?.into() }.as_any()))
        }
        "SetSessionOptions" => {
            let failures = session_options::set(call, decode(body)?).await;
            Ok(with_cookie(reply(&failures), service.clients.give_cookie(&call.client)))
        }
        "GetSessionOptions" => Ok(reply(&session_options::get(call))),
        "CloseSession" => {
            Ok(with_cookie(reply(&session_options::CLOSED), service.clients.close(&call.client, &call.slot)))
        }
        "BeginTransaction" | "EndTransaction" | "BeginSavepoint" | "EndSavepoint" => {
            Err(unsupported("transactions: each statement commits by itself"))
        }
        #[cfg(feature = "cluster")]
        name if name.starts_with(crate::cluster::ACTION_PREFIX) => {
            let cluster = service.cluster.as_ref().ok_or_else(|| unsupported("actions of a cluster without --node"))?;
            if call.client.role == super::clients::Role::Reader && name != crate::cluster::STATUS {
                return Err(super::auth::for_nodes_only());
            }
            Ok(Response::new(Some(cluster.actions.act(name, body.to_vec()).await.map_err(super::status::status)?)))
        }
        other => Err(unsupported(&format!("the action {other:?}"))),
    }
}

fn cancel(service: &Shared, info: &FlightInfo) -> Result<CancelStatus, Status> {
    let ticket = info.endpoint.first().and_then(|endpoint| endpoint.ticket.as_ref());
    let ticket = ticket.ok_or_else(|| invalid("the query to cancel has no ticket"))?;
    let handle = unpack::<TicketStatementQuery>(&ticket.ticket)?.statement_handle;
    Ok(if service.results.cancel(&handle) { CancelStatus::Cancelled } else { CancelStatus::NotCancellable })
}

fn reply(message: &impl Message) -> Response<Option<Vec<u8>>> {
    Response::new(Some(message.encode_to_vec()))
}

fn with_cookie<T>(mut response: Response<T>, cookie: String) -> Response<T> {
    response.metadata_mut().insert("set-cookie", cookie.parse().expect("cookies are ASCII"));
    response
}

fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M, Status> {
    M::decode(bytes).map_err(|error| invalid(format!("cannot read the action: {error}")))
}

fn unpack<M: ProstMessageExt>(bytes: &[u8]) -> Result<M, Status> {
    let any: Any = decode(bytes)?;
    if any.is::<M>() { decode(&any.value) } else { Err(invalid(format!("expected {}", M::type_url()))) }
}
