//! Cutting a client's bytes into commands: arrays of bulk strings, or inline lines.
//!
//! `docs/performance.md` says why the `redis-protocol` crate is not used.

use std::borrow::Cow;
use std::ops::Range;

const MOST_WORD_BYTES: usize = 64 << 10;
const MOST_HEADER_BYTES: usize = 32;

pub type CommandWords<'a> = Vec<Cow<'a, [u8]>>;

/// Keeps its offset in a command that has not all arrived, so that none is read twice.
#[derive(Default)]
pub struct RespFramer {
    count: Option<usize>,
    offset: usize,
    words: Vec<Range<usize>>,
}

impl RespFramer {
    /// Takes the next command off `input`, if it is whole. After an error, nothing more can be
    /// read.
    pub fn next<'a>(
        &mut self,
        input: &mut &'a [u8],
        most_bytes: usize,
    ) -> Result<Option<CommandWords<'a>>, String> {
        let bytes = *input;
        if bytes.first() != Some(&b'*') {
            let end = memchr::memchr(b'\n', &bytes[self.offset..]).map(|end| self.offset + end);
            if end.unwrap_or(bytes.len()) > MOST_WORD_BYTES {
                return Err("too big inline request".to_owned());
            }
            self.offset = end.map_or(bytes.len(), |_| 0);
            let Some(end) = end else { return Ok(None) };
            *input = &bytes[end + 1..];
            return split_inline(&bytes[..end])
                .map(Some)
                .ok_or_else(|| "unbalanced quotes in request".to_owned());
        }
        if self.count.is_none() {
            let Some((count, length)) = header(bytes, most_bytes, "invalid multibulk length")?
            else {
                return Ok(None);
            };
            (self.count, self.offset) = (Some(count), length);
        }
        while Some(self.words.len()) < self.count {
            let rest = &bytes[self.offset..];
            if let Some(&other) = rest.first().filter(|&&first| first != b'$') {
                return Err(format!("expected '$', got '{}'", other.escape_ascii()));
            }
            let Some((size, length)) = header(rest, MOST_WORD_BYTES, "invalid bulk length")? else {
                return Ok(None);
            };
            let word = self.offset + length..self.offset + length + size;
            match bytes.get(word.end..word.end + 2) {
                _ if word.end > most_bytes => {
                    return Err(format!(
                        "a command is longer than the limit of {most_bytes} bytes"
                    ));
                }
                None => return Ok(None),
                Some(b"\r\n") => self.offset = word.end + 2,
                Some(_) => return Err("a bulk string is longer than it says".to_owned()),
            }
            self.words.push(word);
        }
        (*input, self.count) = (&bytes[std::mem::take(&mut self.offset)..], None);
        Ok(Some(self.words.drain(..).map(|word| bytes[word].into()).collect()))
    }
}

/// The number after the first byte, and the length of its line.
fn header(bytes: &[u8], most: usize, problem: &str) -> Result<Option<(usize, usize)>, String> {
    let value = |digit: u8| usize::from(digit - b'0');
    // Nearly all have one digit or two.
    match *bytes {
        [_, one @ b'0'..=b'9', b'\r', b'\n', ..] if most >= 9 => return Ok(Some((value(one), 4))),
        [_, ten @ b'0'..=b'9', one @ b'0'..=b'9', b'\r', b'\n', ..] if most >= 99 => {
            return Ok(Some((10 * value(ten) + value(one), 5)));
        }
        _ => {}
    }
    let Some(end) = bytes.iter().take(MOST_HEADER_BYTES).position(|&byte| byte == b'\n') else {
        return if bytes.len() < MOST_HEADER_BYTES { Ok(None) } else { Err(problem.to_owned()) };
    };
    let digit = |number: usize, byte: &u8| {
        number.checked_mul(10)?.checked_add(char::from(*byte).to_digit(10)? as usize)
    };
    let digits = bytes[1..end].strip_suffix(b"\r").filter(|digits| !digits.is_empty());
    let number =
        digits.and_then(|digits| digits.iter().try_fold(0, digit)).filter(|&number| number <= most);
    number.map(|number| Some((number, end + 1))).ok_or_else(|| problem.to_owned())
}

/// Words between spaces, which may be in quotes. None if a quote is not closed.
pub fn split_inline(mut line: &[u8]) -> Option<CommandWords<'static>> {
    let mut words = CommandWords::new();
    loop {
        line = line.trim_ascii_start();
        let Some(&first) = line.first() else { return Some(words) };
        let mut word = Vec::new();
        if matches!(first, b'"' | b'\'') {
            line = &line[1..];
            while let Some(&byte) = Some(line.split_off_first()?).filter(|&&byte| byte != first) {
                word.push(match (byte, first) {
                    (b'\\', b'"') => escaped(&mut line)?,
                    (b'\\', _) if line.starts_with(b"'") => *line.split_off_first()?,
                    _ => byte,
                });
            }
            line.first().is_none_or(u8::is_ascii_whitespace).then_some(())?;
        } else {
            word.extend(line.split_off(
                ..line.iter().position(u8::is_ascii_whitespace).unwrap_or(line.len()),
            )?);
        }
        words.push(word.into());
    }
}

fn escaped(line: &mut &[u8]) -> Option<u8> {
    let digit = |i: usize| char::from(*line.get(i)?).to_digit(16);
    if let (Some(b'x'), Some(high), Some(low)) = (line.first(), digit(1), digit(2)) {
        *line = &line[3..];
        return Some((16 * high + low) as u8);
    }
    Some(match *line.split_off_first()? {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 8,
        b'a' => 7,
        other => other,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_the_same_however_the_bytes_arrive() {
        let stream =
            b"*2\r\n$4\r\nECHO\r\n$4\r\na\r\nb\r\nZREM  'it\\'s' \"\\x41 \\n\"\r\n*1\r\n$0\r\n\r\n";
        let due: [&[&[u8]]; 3] = [&[b"ECHO", b"a\r\nb"], &[b"ZREM", b"it's", b"A \n"], &[b""]];
        for step in 1..stream.len() {
            let (mut framer, mut start, mut commands) = (RespFramer::default(), 0, Vec::new());
            for end in (0..stream.len()).step_by(step).chain([stream.len()]) {
                let mut input = &stream[start..end];
                commands.extend(std::iter::from_fn(|| framer.next(&mut input, 100).unwrap()));
                start = end - input.len();
            }
            assert_eq!(commands, due);
        }
    }
}
