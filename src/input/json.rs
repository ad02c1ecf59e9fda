//! JSON records: one object a line, objects laid out over several lines, or an array of objects.

use broadhead_engine::{Error, Result};

use super::cell::{Members, RecordSink};
use super::text::Text;
use super::{Place, excerpt};

pub(super) fn read(mut text: Text, each: &mut RecordSink) -> Result<()> {
    let mut in_array = false;
    while let Some(sign) = next_sign(&mut text)? {
        match sign {
            b'{' => {
                record(&mut text, each)?;
                continue;
            }
            b'[' if !in_array => in_array = true,
            b']' if in_array => in_array = false,
            b',' => {}
            _ => {
                let found = excerpt(text.rest().lines().next().unwrap_or_default());
                return Err(text.error_at(0, format_args!("expected a JSON object for each row, found {found}")));
            }
        }
        text.consume(1);
    }
    if in_array { Err(text.error_at(0, "the file ends before the ] that closes its array")) } else { Ok(()) }
}

/// Skips to the next byte that is not white space. Files joined end to end leave byte-order marks there too.
fn next_sign(text: &mut Text) -> Result<Option<u8>> {
    loop {
        let rest = text.rest();
        text.consume(rest.len() - rest.trim_start_matches([' ', '\n', '\t', '\u{feff}']).len());
        if !text.rest().is_empty() || text.ended() {
            return Ok(text.rest().bytes().next());
        }
        text.extend()?;
    }
}

fn record(text: &mut Text, each: &mut RecordSink) -> Result<()> {
    loop {
        let mut objects = serde_json::Deserializer::from_str(text.rest()).into_iter::<Members>();
        match objects.next() {
            Some(Ok(Members(members))) => {
                let cells: Vec<_> = members.iter().map(|(name, cell)| (name.as_ref(), *cell)).collect();
                each(Place::Line(text.line()), &cells)?;
                text.consume(objects.byte_offset());
                return Ok(());
            }
            Some(Err(fault)) if text.ended() || !may_be_cut(text.rest(), &fault) => return Err(explain(text, &fault)),
            _ => text.extend()?,
        }
    }
}

/// Whether the fault may be only that the window ends here. A number cut short is reported as a bad number.
fn may_be_cut(rest: &str, fault: &serde_json::Error) -> bool {
    fault.is_eof() || offset(rest, fault) + 1 >= rest.len()
}

fn offset(rest: &str, fault: &serde_json::Error) -> usize {
    rest.split_inclusive('\n').take(fault.line().saturating_sub(1)).map(str::len).sum::<usize>() + fault.column()
}

fn explain(text: &Text, fault: &serde_json::Error) -> Error {
    if fault.is_eof() {
        return text.error_at(0, "the file ends inside the record that starts here");
    }
    let message = fault.to_string();
    let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
    let at = text.rest().floor_char_boundary(offset(text.rest(), fault).saturating_sub(1));
    let found = excerpt(text.rest()[at..].lines().next().unwrap_or_default());
    let is_non_finite = ["NaN", "Infinity"].iter().any(|word| text.rest()[at..].starts_with(word));
    let cause = if is_non_finite { "JSON has no such number, so write null" } else { cause };
    let start = text.line();
    text.error_at(at, format_args!("bad JSON at {found}, in the record that starts on line {start}: {cause}"))
}
