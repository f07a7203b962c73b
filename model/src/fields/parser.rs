//! From a filter's text to its condition, by recursive descent.
//!
//! ```text
//! any   = all {OR all}
//! all   = unit {AND unit}
//! unit  = NOT unit | "(" any ")" | TRUE | FALSE | literal comparison name | name test
//! test  = comparison literal | IS [NOT] NULL
//!       | [NOT] BETWEEN literal AND literal | [NOT] IN "(" literal {"," literal} ")"
//! ```

use super::condition::{Comparison, Condition, FieldTest, Literal};
use super::tokens::{FilterFault, FilterToken, tokens};

type ParseResult<T> = Result<T, FilterFault>;

/// The condition of a filter that nests at most `most_depth` deep.
pub(super) fn parse(text: &str, most_depth: usize) -> ParseResult<Condition> {
    let mut parser = FilterParser { tokens: tokens(text)?, next: 0, depth: 0, most_depth };
    let condition = parser.any()?;
    match parser.peek() {
        FilterToken::End => Ok(condition),
        _ => Err(parser.expected("AND, OR or the end")),
    }
}

struct FilterParser {
    tokens: Vec<(usize, FilterToken)>,
    next: usize,
    depth: usize,
    most_depth: usize,
}

fn compare(name: &str, comparison: Comparison, literal: Literal) -> Condition {
    Condition::Field(name.as_bytes().into(), FieldTest::Compare(comparison, literal))
}

impl FilterParser {
    fn peek(&self) -> &FilterToken {
        &self.tokens[self.next].1
    }

    fn expected(&self, what: &str) -> FilterFault {
        (self.tokens[self.next].0, format!("expected {what}"))
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let is_next = *self.peek() == FilterToken::Symbol(symbol);
        self.next += usize::from(is_next);
        is_next
    }

    fn require(&mut self, symbol: &'static str) -> ParseResult<()> {
        if self.take(symbol) { Ok(()) } else { Err(self.expected(symbol)) }
    }

    /// One part or more, with `separator` between them.
    fn list(
        &mut self,
        separator: &'static str,
        join: fn(Vec<Condition>) -> Condition,
        part: impl Fn(&mut Self) -> ParseResult<Condition>,
    ) -> ParseResult<Condition> {
        let mut parts = vec![part(self)?];
        while self.take(separator) {
            parts.push(part(self)?);
        }
        Ok(<[Condition; 1]>::try_from(parts).map_or_else(join, |[only]| only))
    }

    fn any(&mut self) -> ParseResult<Condition> {
        self.list("OR", Condition::Any, |parser| parser.list("AND", Condition::All, Self::unit))
    }

    /// Reads what the last token has opened.
    fn nested(&mut self, part: fn(&mut Self) -> ParseResult<Condition>) -> ParseResult<Condition> {
        if self.depth == self.most_depth {
            let cause = format!("brackets and NOT may nest at most {} deep", self.most_depth);
            return Err((self.tokens[self.next - 1].0, cause));
        }
        self.depth += 1;
        part(self).inspect(|_| self.depth -= 1)
    }

    fn unit(&mut self) -> ParseResult<Condition> {
        if self.take("NOT") {
            return self.nested(Self::unit).map(Condition::negated);
        }
        if self.take("(") {
            let inner = self.nested(Self::any)?;
            return self.require(")").map(|()| inner);
        }
        let Ok(literal) = self.literal() else {
            let name = self.name()?;
            return self.test(&name);
        };
        match (self.comparison(), literal) {
            (Some(Comparison { less, equal, greater }), literal) => Ok(compare(
                &self.name()?,
                Comparison { less: greater, equal, greater: less },
                literal,
            )),
            (None, Literal::Bool(true)) => Ok(Condition::All(Vec::new())),
            (None, Literal::Bool(false)) => Ok(Condition::Any(Vec::new())),
            (None, _) => Err(self.expected("a comparison")),
        }
    }

    fn test(&mut self, name: &str) -> ParseResult<Condition> {
        let next = |parser: &mut Self, operator: &str| {
            Ok(compare(name, Comparison::of(operator), parser.literal()?))
        };
        if let Some(comparison) = self.comparison() {
            return Ok(compare(name, comparison, self.literal()?));
        }
        if self.take("IS") {
            let exists = self.take("NOT");
            self.require("NULL")?;
            return Ok(Condition::Field(name.as_bytes().into(), FieldTest::Exists(exists)));
        }
        let is_negated = self.take("NOT");
        let condition = if self.take("BETWEEN") {
            let least = next(self, ">=")?;
            self.require("AND")?;
            Condition::All(vec![least, next(self, "<=")?])
        } else if self.take("IN") {
            self.require("(")?;
            let choices = self.list(",", Condition::Any, |parser| next(parser, "="))?;
            self.require(")").map(|()| choices)?
        } else if is_negated {
            return Err(self.expected("BETWEEN or IN"));
        } else {
            return Err(self.expected("a comparison, BETWEEN, IN or IS"));
        };
        Ok(if is_negated { condition.negated() } else { condition })
    }

    fn comparison(&mut self) -> Option<Comparison> {
        let FilterToken::Comparison(operator) = *self.peek() else { return None };
        self.next += 1;
        Some(Comparison::of(operator))
    }

    fn name(&mut self) -> ParseResult<String> {
        let FilterToken::Name(name) = self.peek().clone() else {
            return Err(self.expected("a field's name"));
        };
        self.next += 1;
        Ok(name)
    }

    fn literal(&mut self) -> ParseResult<Literal> {
        let literal = match self.peek() {
            FilterToken::Literal(literal) => literal.clone(),
            FilterToken::Symbol("NULL") => {
                return Err(self.expected("a value; write IS NULL or IS NOT NULL"));
            }
            _ => return Err(self.expected("a number, text in single quotes, true or false")),
        };
        self.next += 1;
        Ok(literal)
    }
}
