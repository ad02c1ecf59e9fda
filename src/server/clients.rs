//! Each client's own settings, views and prepared statements.
//!
//! Most Flight clients keep no cookies, so a session belongs to a connection. Setting a session option also gives
//! the session a cookie, with which a client finds it again after a reconnection.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use broadhead_engine::lock;
use datafusion::scalar::ScalarValue;
use tonic::metadata::MetadataMap;
use tonic::{Request, Status};

use super::Handle;
use super::connection::ClientSlot;
use crate::{Database, Prepared, Session};

/// Open prepared statements in one session.
const MOST_PREPARED: usize = 1024;
/// Sessions with a cookie. Past this, the one longest unused loses its cookie.
const MOST_COOKIES: usize = 4096;
const COOKIE: &str = "arrow_flight_session_id";

/// A prepared statement, and the values last bound to it.
#[derive(Clone)]
pub(super) struct Statement {
    pub prepared: Arc<Prepared>,
    pub values: Vec<ScalarValue>,
}

/// One client's session.
pub(super) struct Client {
    pub session: Session,
    name: String,
    statements: Mutex<HashMap<Handle, Statement>>,
}

impl Client {
    pub fn keep(&self, prepared: Prepared) -> Result<Handle, Status> {
        let mut statements = lock(&self.statements);
        if statements.len() >= MOST_PREPARED {
            return Err(Status::resource_exhausted(format!(
                "too many prepared statements in this session: the limit is {MOST_PREPARED}, so close some"
            )));
        }
        let handle = rand::random();
        statements.insert(handle, Statement { prepared: Arc::new(prepared), values: Vec::new() });
        Ok(handle)
    }

    pub fn statement(&self, handle: &[u8]) -> Result<Statement, Status> {
        lock(&self.statements).get(handle).cloned().ok_or_else(unknown_statement)
    }

    pub fn bind(&self, handle: &[u8], values: Vec<ScalarValue>) -> Result<(), Status> {
        lock(&self.statements).get_mut(handle).ok_or_else(unknown_statement)?.values = values;
        Ok(())
    }

    pub fn close(&self, handle: &[u8]) {
        lock(&self.statements).remove(handle);
    }
}

fn unknown_statement() -> Status {
    Status::not_found("no such prepared statement: it was closed, or its connection was, so prepare it again")
}

/// What every handler needs to know of the request in hand.
pub(super) struct Call {
    pub client: Arc<Client>,
    pub arrival: Instant,
    slot: ClientSlot,
}

pub(super) struct Clients {
    database: Database,
    /// By name, with the time of last use.
    with_cookie: Mutex<HashMap<String, (Arc<Client>, Instant)>>,
}

impl Clients {
    pub fn new(database: Database) -> Self {
        Self { database, with_cookie: Mutex::default() }
    }

    pub fn call<T>(&self, request: &Request<T>) -> Result<Call, Status> {
        let arrival = Instant::now();
        let slot = request.extensions().get::<ClientSlot>().cloned().unwrap_or_default();
        let client = match cookie(request.metadata()) {
            Some(name) => self.find(name, arrival)?,
            None => Arc::clone(lock(&slot.0).get_or_insert_with(|| self.new_client())),
        };
        Ok(Call { client, arrival, slot })
    }

    /// Lets the session outlive its connection. Returns the `set-cookie` header that names it.
    pub fn give_cookie(&self, call: &Call) -> String {
        let mut clients = lock(&self.with_cookie);
        clients.insert(call.client.name.clone(), (Arc::clone(&call.client), call.arrival));
        if clients.len() > MOST_COOKIES {
            let stalest = clients.iter().min_by_key(|(_, (_, used))| *used).map(|(name, _)| name.clone());
            clients.remove(&stalest.unwrap_or_default());
        }
        format!("{COOKIE}={}", call.client.name)
    }

    /// Ends the session. Returns the `set-cookie` header that makes the client forget it.
    pub fn close(&self, call: &Call) -> String {
        lock(&self.with_cookie).remove(&call.client.name);
        lock(&call.slot.0).take_if(|own| Arc::ptr_eq(own, &call.client));
        format!("{COOKIE}=; Max-Age=0")
    }

    fn find(&self, name: &str, now: Instant) -> Result<Arc<Client>, Status> {
        let mut clients = lock(&self.with_cookie);
        // Going on in a new session would drop the client's settings in silence.
        let (client, used) = clients.get_mut(name).ok_or_else(|| Status::not_found("the session ended: reconnect"))?;
        *used = now;
        Ok(Arc::clone(client))
    }

    fn new_client(&self) -> Arc<Client> {
        let name = URL_SAFE_NO_PAD.encode(rand::random::<Handle>());
        Arc::new(Client { session: self.database.session(), name, statements: Mutex::default() })
    }
}

fn cookie(headers: &MetadataMap) -> Option<&str> {
    let cookies = headers.get_all("cookie").iter().filter_map(|header| header.to_str().ok());
    let mut pairs = cookies.flat_map(|header| header.split(';')).filter_map(|pair| pair.trim().split_once('='));
    pairs.find(|(key, _)| *key == COOKIE).map(|(_, name)| name.trim_matches('"')).filter(|name| !name.is_empty())
}
