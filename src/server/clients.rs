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
use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::{Database, Prepared, Session};

/// The name of a session, a prepared statement or a result. It is random, so no other client can guess it.
pub(super) type Handle = [u8; 16];

/// Prepared statements in one session. Past this the one longest unused goes, since JDBC leaves its handles open.
const MOST_PREPARED: usize = 1024;
/// Sessions with a cookie. Past this, the one longest unused loses its cookie.
const MOST_COOKIES: usize = 4096;
const COOKIE: &str = "arrow_flight_session_id";

/// What a call's secret allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Writer,
    Reader,
}

/// Where a connection keeps its session.
#[derive(Clone, Default)]
pub(super) struct ClientSlot(Arc<Mutex<Option<Arc<Client>>>>);

/// A prepared statement, and the values last bound to it.
#[derive(Clone)]
pub(super) struct Statement {
    pub prepared: Arc<Prepared>,
    pub values: Vec<ScalarValue>,
}

/// One client's session.
pub(super) struct Client {
    pub session: Session,
    pub role: Role,
    name: String,
    /// With the time of last use.
    statements: Mutex<HashMap<Handle, (Statement, Instant)>>,
}

impl Client {
    pub fn keep(&self, prepared: Arc<Prepared>) -> Handle {
        let (handle, mut statements) = (rand::random(), lock(&self.statements));
        if statements.len() >= MOST_PREPARED
            && let Some((_, stalest)) = statements.iter().map(|(&handle, &(_, used))| (used, handle)).min()
        {
            statements.remove(&stalest);
        }
        statements.insert(handle, (Statement { prepared, values: Vec::new() }, Instant::now()));
        handle
    }

    fn with_statement<T>(&self, handle: &[u8], step: impl FnOnce(&mut Statement) -> T) -> Result<T, Status> {
        let mut statements = lock(&self.statements);
        let (statement, used) = statements.get_mut(handle).ok_or_else(unknown_statement)?;
        *used = Instant::now();
        Ok(step(statement))
    }

    pub fn statement(&self, handle: &[u8]) -> Result<Statement, Status> {
        self.with_statement(handle, |statement| statement.clone())
    }

    pub fn bind(&self, handle: &[u8], values: Vec<ScalarValue>) -> Result<(), Status> {
        self.with_statement(handle, |statement| statement.values = values)
    }

    pub fn close(&self, handle: &[u8]) {
        lock(&self.statements).remove(handle);
    }
}

fn unknown_statement() -> Status {
    Status::not_found(format!(
        "no such prepared statement: it or its connection was closed, or {MOST_PREPARED} others were used since, so \
         prepare it again"
    ))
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

    /// The session that a call's cookie names, or else that of its connection.
    pub fn of(&self, headers: &MetadataMap, slot: &ClientSlot, role: Role) -> Result<Arc<Client>, Status> {
        match cookie(headers) {
            Some(name) => self.find(name, role),
            None => Ok(Arc::clone(lock(&slot.0).get_or_insert_with(|| self.new_client(role)))),
        }
    }

    /// Lets the session outlive its connection. Returns the `set-cookie` header that names it.
    pub fn give_cookie(&self, client: &Arc<Client>) -> String {
        let mut clients = lock(&self.with_cookie);
        clients.insert(client.name.clone(), (Arc::clone(client), Instant::now()));
        if clients.len() > MOST_COOKIES {
            let stalest = clients.iter().min_by_key(|(_, (_, used))| *used).map(|(name, _)| name.clone());
            clients.remove(&stalest.unwrap_or_default());
        }
        format!("{COOKIE}={}", client.name)
    }

    /// Ends the session. Returns the `set-cookie` header that makes the client forget it.
    pub fn close(&self, client: &Arc<Client>, slot: &ClientSlot) -> String {
        lock(&self.with_cookie).remove(&client.name);
        lock(&slot.0).take_if(|own| Arc::ptr_eq(own, client));
        format!("{COOKIE}=; Max-Age=0")
    }

    fn find(&self, name: &str, role: Role) -> Result<Arc<Client>, Status> {
        let mut clients = lock(&self.with_cookie);
        // Going on in a new session would drop the client's settings in silence.
        let (client, used) = clients
            .get_mut(name)
            .filter(|(client, _)| client.role == role)
            .ok_or_else(|| Status::not_found("the session ended: reconnect"))?;
        *used = Instant::now();
        Ok(Arc::clone(client))
    }

    fn new_client(&self, role: Role) -> Arc<Client> {
        let name = URL_SAFE_NO_PAD.encode(rand::random::<Handle>());
        let session = if role == Role::Reader { self.database.session().read_only() } else { self.database.session() };
        Arc::new(Client { session, role, name, statements: Mutex::default() })
    }
}

fn cookie(headers: &MetadataMap) -> Option<&str> {
    let cookies = headers.get_all("cookie").iter().filter_map(|header| header.to_str().ok());
    let mut pairs = cookies.flat_map(|header| header.split(';')).filter_map(|pair| pair.trim().split_once('='));
    pairs.find(|(key, _)| *key == COOKIE).map(|(_, name)| name.trim_matches('"')).filter(|name| !name.is_empty())
}
