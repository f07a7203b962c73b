//! The words of a filter.

use super::condition::Literal;

const KEYWORDS: [&str; 7] = ["AND", "OR", "NOT", "IN", "BETWEEN", "IS", "NULL"];
/// The longer come first, so that they match first.
const COMPARISONS: [&str; 6] = ["<=", ">=", "<>", "=", "<", ">"];
const PUNCTUATION: [&str; 3] = ["(", ")", ","];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum FilterToken {
    Name(String),
    Literal(Literal),
    Comparison(&'static str),
    /// A keyword in capitals, a bracket or a comma.
    Symbol(&'static str),
    End,
}

/// The offset of a fault in a filter's text, and its cause.
pub(super) type FilterFault = (usize, String);

/// Each token with its offset. The last is the end.
pub(super) fn tokens(text: &str) -> Result<Vec<(usize, FilterToken)>, FilterFault> {
    let (mut all, mut rest) = (Vec::new(), text.trim_start());
    while !rest.is_empty() {
        let offset = text.len() - rest.len();
        let (length, token) = first_token(rest).map_err(|cause| (offset, cause.to_owned()))?;
        all.push((offset, token));
        rest = rest[length..].trim_start();
    }
    all.push((text.len(), FilterToken::End));
    Ok(all)
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || "_:.".contains(letter)
}

/// The token that `text` starts with, after its length.
fn first_token(text: &str) -> Result<(usize, FilterToken), &'static str> {
    let starting =
        |words: &[&'static str]| words.iter().copied().find(|word| text.starts_with(word));
    if starting(&["!=", "=="]).is_some() {
        return Err("the comparisons are = <> < <= > >=");
    }
    if let Some(operator) = starting(&COMPARISONS) {
        return Ok((operator.len(), FilterToken::Comparison(operator)));
    }
    if let Some(symbol) = starting(&PUNCTUATION) {
        return Ok((1, FilterToken::Symbol(symbol)));
    }
    match text.chars().next().unwrap_or_default() {
        '\'' => quoted(text, '\'')
            .map(|(length, own)| (length, FilterToken::Literal(Literal::Text(own.into())))),
        '"' => match quoted(text, '"')? {
            (_, name) if name.is_empty() => Err("a field's name cannot be empty"),
            (length, name) => Ok((length, FilterToken::Name(name))),
        },
        '0'..='9' | '+' | '-' | '.' => number(text),
        letter if is_in_name(letter) => {
            let word = text.split(|letter| !is_in_name(letter)).next().unwrap_or(text);
            let is = |keyword: &&str| word.eq_ignore_ascii_case(keyword);
            let token = match KEYWORDS.into_iter().find(is) {
                Some(keyword) => FilterToken::Symbol(keyword),
                None if is(&"true") || is(&"false") => {
                    FilterToken::Literal(Literal::Bool(is(&"true")))
                }
                None => FilterToken::Name(word.to_owned()),
            };
            Ok((word.len(), token))
        }
        _ => Err("this character is allowed only inside quotes"),
    }
}

/// What is inside the quotes that `text` starts with, where a doubled one stands for itself.
fn quoted(text: &str, quote: char) -> Result<(usize, String), &'static str> {
    let (mut inside, mut rest) = (String::new(), &text[1..]);
    loop {
        let (part, after) = rest.split_once(quote).ok_or("this quote never closes")?;
        inside.push_str(part);
        let Some(more) = after.strip_prefix(quote) else {
            return Ok((text.len() - after.len(), inside));
        };
        inside.push(quote);
        rest = more;
    }
}

fn number(text: &str) -> Result<(usize, FilterToken), &'static str> {
    let ends = |&(at, letter): &(usize, char)| {
        let is_sign = "+-".contains(letter) && (at == 0 || text[..at].ends_with(['e', 'E']));
        !is_sign && !is_in_name(letter)
    };
    let length = text.char_indices().find(ends).map_or(text.len(), |end| end.0);
    match text[..length].parse::<f64>() {
        Ok(number) if number.is_finite() => {
            Ok((length, FilterToken::Literal(Literal::Number(number))))
        }
        _ => Err("this is not a finite number"),
    }
}
