//! What the server and the cluster both need of gRPC: secrets, and the causes of errors.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use broadhead_engine::{Error, Result};
use subtle::ConstantTimeEq;
use tonic::metadata::AsciiMetadataValue;

/// tonic's errors say only "transport error", and keep the reason in their source.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// The longest secret. Clients limit the size of headers.
const SECRET_BYTES: usize = 1024;

/// What a client must know. It has no `Debug`, which keeps it out of logs.
#[derive(Clone)]
pub(crate) struct Secret {
    text: Arc<str>,
    bearer: AsciiMetadataValue,
}

impl Secret {
    /// White space at the ends, such as a file's last newline, is not part of the secret.
    pub fn new(text: &str) -> Result<Self> {
        let text = text.trim();
        let fits = (1..=SECRET_BYTES).contains(&text.len()) && text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        let bearer = AsciiMetadataValue::try_from(format!("Bearer {text}")).ok().filter(|_| fits);
        let mut bearer = bearer.ok_or_else(|| {
            Error::Invalid(format!("the secret must be one line of 1 to {SECRET_BYTES} printable ASCII characters"))
        })?;
        bearer.set_sensitive(true);
        Ok(Self { text: text.into(), bearer })
    }

    /// The value of an `authorization` header that carries the secret.
    pub fn bearer(&self) -> AsciiMetadataValue {
        self.bearer.clone()
    }

    /// Whether the value of an `authorization` header carries the secret, as a bearer token or a password.
    pub fn is_in(&self, authorization: &str) -> bool {
        let equals = |offered: &[u8]| bool::from(offered.ct_eq(self.text.as_bytes()));
        match authorization.split_once(' ') {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => equals(token.trim().as_bytes()),
            Some((scheme, encoded)) if scheme.eq_ignore_ascii_case("basic") => {
                // Go's Flight client leaves the padding out, and the others put it in.
                let pair = STANDARD_NO_PAD.decode(encoded.trim().trim_end_matches('=')).unwrap_or_default();
                pair.splitn(2, |&byte| byte == b':').nth(1).is_some_and(equals)
            }
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accepts_the_secret_in_either_scheme_and_nothing_else() {
        let secret = Secret::new("a:b1\n").unwrap();
        // "me:a:b1", with and without padding.
        for header in ["Bearer a:b1", "bearer a:b1", "Basic bWU6YTpiMQ==", "Basic bWU6YTpiMQ"] {
            assert!(secret.is_in(header), "{header}");
        }
        // The last is "a:b1" alone, whose password is "b1".
        for header in ["", "a:b1", "Bearer ", "Bearer a:b", "Bearer a:b12", "Basic !", "Basic ", "Basic YTpiMQ=="] {
            assert!(!secret.is_in(header), "{header}");
        }
    }

    #[test]
    fn refuses_a_secret_that_no_header_can_carry() {
        for text in ["", " \n", "two\nlines", "caf\u{e9}", &"x".repeat(SECRET_BYTES + 1)] {
            assert!(Secret::new(text).is_err(), "{text:?}");
        }
    }
}
