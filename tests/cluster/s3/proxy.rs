//! Stands in front of the S3 server, notes each request, and delays or spoils it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::http::ask;

/// What becomes of one request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Served,
    Delayed(Duration),
    /// These never reach the server.
    Throttled,
    Dropped,
    /// These take effect, and the client is not told so.
    Unanswered,
    AnsweredWithError,
    CutShort,
    /// A failed condition is reported as a success, as by a store that knows no conditions.
    ConditionIgnored,
    /// The answer quotes the request, as S3's does when a signature is wrong.
    Quoted,
}

/// A request that has been answered.
#[derive(Clone, Debug)]
pub struct Exchange {
    /// Such as `GET /library/t/broadhead.manifest`.
    pub request: String,
    pub fate: Fate,
    pub time: std::ops::Range<Instant>,
    /// Of the answer, with its headers.
    pub bytes: usize,
}

type Rule = Arc<dyn Fn(&str) -> Fate + Send + Sync>;

#[derive(Clone)]
pub struct Proxy {
    pub port: u16,
    rule: Arc<Mutex<Rule>>,
    log: Arc<Mutex<Vec<Exchange>>>,
}

impl Proxy {
    pub fn start(server: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (port, rule) = (listener.local_addr().unwrap().port(), Arc::new(|_: &str| Fate::Served) as Rule);
        let proxy = Self { port, rule: Arc::new(Mutex::new(rule)), log: Arc::default() };
        let accepting = proxy.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let proxy = accepting.clone();
                thread::spawn(move || proxy.serve(&client, server));
            }
        });
        proxy
    }

    pub fn decide(&self, rule: impl Fn(&str) -> Fate + Send + Sync + 'static) {
        *self.rule.lock().unwrap() = Arc::new(rule);
    }

    /// Spoils a share of the requests, in every way that a working store or its network may.
    pub fn fail(&self, share: f64) {
        use Fate::{AnsweredWithError, CutShort, Dropped, Served, Throttled, Unanswered};
        let faults = [Throttled, Dropped, Unanswered, AnsweredWithError, CutShort];
        self.decide(move |_| if rand::random_bool(share) { faults[rand::random_range(0..5)] } else { Served });
    }

    /// The requests since the last call.
    pub fn take_log(&self) -> Vec<Exchange> {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    fn serve(&self, mut client: &TcpStream, server: u16) -> io::Result<()> {
        client.set_nodelay(true)?;
        let mut input = BufReader::new(client);
        loop {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                if input.read_line(&mut head)? == 0 {
                    return Ok(());
                }
            }
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let mut body = vec![0; length.unwrap_or(0)];
            input.read_exact(&mut body)?;
            let (start, request) = (Instant::now(), head.split(" HTTP/").next().unwrap().to_owned());
            let fate = Arc::clone(&self.rule.lock().unwrap())(&request);
            let answer = answer(fate, &head, || ask(server, &head, &body))?;
            self.log.lock().unwrap().push(Exchange { request, fate, time: start..Instant::now(), bytes: answer.len() });
            client.write_all(&answer)?;
            if matches!(fate, Fate::Dropped | Fate::Unanswered | Fate::CutShort) {
                return Ok(());
            }
        }
    }
}

fn answer(fate: Fate, head: &str, forward: impl Fn() -> io::Result<Vec<u8>>) -> io::Result<Vec<u8>> {
    let own = |status: &str, body: &str| {
        let body = if head.starts_with("HEAD") { "" } else { body };
        format!("HTTP/1.1 {status}\r\nETag: \"0\"\r\nContent-Length: {}\r\n\r\n{body}", body.len()).into_bytes()
    };
    Ok(match fate {
        Fate::Served => forward()?,
        Fate::Delayed(time) => {
            thread::sleep(time);
            forward()?
        }
        Fate::Throttled => own("503 Service Unavailable", "<Error><Code>SlowDown</Code></Error>"),
        Fate::Dropped => Vec::new(),
        Fate::Unanswered => forward().map(|_| Vec::new())?,
        Fate::AnsweredWithError => forward().map(|_| own("500 Internal Server Error", ""))?,
        Fate::CutShort => forward().map(|answer| answer[..answer.len() * 9 / 10].to_vec())?,
        Fate::ConditionIgnored => match forward()? {
            answer if answer.starts_with(b"HTTP/1.1 412") => own("200 OK", ""),
            answer => answer,
        },
        Fate::Quoted => own("403 Forbidden", &format!("<Error><Code>SignatureDoesNotMatch</Code>{head}</Error>")),
    })
}

/// The most requests of which each started after the one before was answered.
pub fn round_trips(log: &[Exchange]) -> usize {
    let mut times: Vec<_> = log.iter().map(|exchange| exchange.time.clone()).collect();
    times.sort_by_key(|time| time.end);
    let mut last = None;
    times.iter().filter(|time| (last <= Some(time.start)).then(|| last = Some(time.end)).is_some()).count()
}
