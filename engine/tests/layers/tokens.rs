//! Rust source as words and punctuation, without comments, literals or the items that only tests compile.

pub fn tokens(source: &str) -> Vec<&str> {
    let (mut all, mut rest) = (Vec::new(), source.trim_start());
    while !rest.is_empty() {
        let len = skipped_len(rest).unwrap_or_else(|| {
            let token = &rest[..token_len(rest)];
            all.push(token);
            token.len()
        });
        rest = rest[len..].trim_start();
    }
    without_tests(&all)
}

fn token_len(text: &str) -> usize {
    match text.find(|character: char| !character.is_alphanumeric() && character != '_') {
        Some(0) if text.starts_with("::") => 2,
        Some(0) => text.ceil_char_boundary(1),
        word => word.unwrap_or(text.len()),
    }
}

/// The length of the comment or literal that `text` starts with, if it does.
fn skipped_len(text: &str) -> Option<usize> {
    let past = |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
    if let Some(raw) = text.strip_prefix('r').or_else(|| text.strip_prefix("br"))
        && let Some(body) = raw.trim_start_matches('#').strip_prefix('"')
    {
        return Some(past(text.len() - body.len(), &format!("\"{}", &raw[..raw.len() - body.len() - 1])));
    }
    let mut characters = text.chars();
    match (characters.next()?, characters.next()?, characters.next()) {
        ('/', '/', _) => Some(past(2, "\n")),
        ('/', '*', _) => Some(past(2, "*/")),
        ('\'', '\\', _) => Some(past(3, "'")),
        ('\'', only, Some('\'')) => Some(2 + only.len_utf8()),
        ('"', ..) => {
            let mut escaped = true;
            let closes = |character| {
                let is_escaped = std::mem::take(&mut escaped);
                escaped = character == '\\' && !is_escaped;
                character == '"' && !is_escaped
            };
            text.find(closes).map(|end| end + 1)
        }
        _ => None,
    }
}

fn without_tests<'a>(mut rest: &[&'a str]) -> Vec<&'a str> {
    let mut kept = Vec::new();
    while let Some(&first) = rest.first() {
        if rest.starts_with(&["#", "[", "cfg", "(", "test", ")", "]"]) {
            let mut depth = 0;
            let ends = |&token: &&str| {
                depth += i32::from(matches!(token, "{" | "[" | "(")) - i32::from(matches!(token, "}" | "]" | ")"));
                depth <= 0 && matches!(token, ";" | "}" | ",")
            };
            rest = &rest[rest.iter().position(ends).map_or(rest.len(), |end| end + 1)..];
        } else {
            kept.push(first);
            rest = &rest[1..];
        }
    }
    kept
}
