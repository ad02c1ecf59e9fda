//! One request to a server on loopback, and its answer as it came.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

/// The answer ends where its headers say. SeaweedFS often keeps a connection for two minutes after a quick answer,
/// even if it was asked to close it.
pub fn ask(port: u16, head: &str, body: &[u8]) -> io::Result<Vec<u8>> {
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.set_nodelay(true)?;
    // It may refuse before it has read all.
    server.write_all(&[head.as_bytes(), body].concat()).ok();
    let (mut input, mut answer) = (BufReader::new(server), Vec::new());
    let headers = copy_through(&mut input, "\r\n\r\n", &mut answer)?.to_ascii_lowercase();
    let header = |name: &str| headers.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    if head.starts_with("HEAD") || matches!(headers.split(' ').nth(1), Some("204" | "304")) {
        return Ok(answer);
    }
    if header("transfer-encoding") != Some("chunked") {
        let length = header("content-length").map_or(Ok(u64::MAX), str::parse).map_err(io::Error::other)?;
        return input.take(length).read_to_end(&mut answer).map(|_| answer);
    }
    loop {
        let line = copy_through(&mut input, "\r\n", &mut answer)?;
        let length = u64::from_str_radix(line.trim_end(), 16).map_err(io::Error::other)?;
        input.by_ref().take(length + 2).read_to_end(&mut answer)?;
        if length == 0 {
            return Ok(answer);
        }
    }
}

/// Adds lines to `answer` until they close with `end`, and returns them.
fn copy_through(input: &mut impl BufRead, end: &str, answer: &mut Vec<u8>) -> io::Result<String> {
    let mut text = String::new();
    while !text.ends_with(end) {
        if input.read_line(&mut text)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    answer.extend_from_slice(text.as_bytes());
    Ok(text)
}
