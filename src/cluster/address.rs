//! A node's address, which is also its name.

use std::fmt;
use std::str::FromStr;

use url::Url;

/// `grpc://host:port` or `grpc+tls://host:port`, in one spelling, since shards are placed by hashing it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Address(Url);

impl Address {
    pub(super) fn url(&self) -> &Url {
        &self.0
    }

    pub(super) fn uses_tls(&self) -> bool {
        self.0.scheme() == "grpc+tls"
    }

    /// The address as gRPC's transport spells it.
    pub(super) fn as_http(&self) -> String {
        format!("{}://{}", if self.uses_tls() { "https" } else { "http" }, self.0.authority())
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().trim_end_matches('/').to_lowercase();
        let (scheme, place) = match lower.split_once("://").unwrap_or(("grpc", &lower)) {
            ("grpc" | "grpc+tcp" | "http", place) => ("grpc", place),
            ("grpc+tls" | "https", place) => ("grpc+tls", place),
            _ => ("", ""),
        };
        let is_plain = |url: &Url| url.port().is_some_and(|port| port > 0) && !place.contains(['/', '?', '#', '@']);
        let url = Url::parse(&format!("{scheme}://{place}")).ok().filter(is_plain);
        url.map(Self).ok_or_else(|| "expected grpc://HOST:PORT or grpc+tls://HOST:PORT".to_owned())
    }
}

impl AsRef<str> for Address {
    fn as_ref(&self) -> &str {
        self.0.as_str()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_node_agree() {
        for text in ["grpc://node:80", "NODE:80", "http://node:80/", " grpc+tcp://node:80"] {
            assert_eq!(text.parse::<Address>().unwrap().as_ref(), "grpc://node:80");
        }
        assert_eq!("grpc+tls://[::1]:9".parse::<Address>().unwrap().as_http(), "https://[::1]:9");
        for text in ["", "node", "node:0", ":80", "ftp://node:80", "grpc://node:80/path", "grpc://me@node:80"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
