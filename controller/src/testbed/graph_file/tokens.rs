//! The words, quoted texts and marks of a GML or DOT file.

use super::super::entry::Place;
use crate::Fallible;

/// Far deeper than any tool nests its brackets.
const DEEPEST: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Word(&'a str),
    /// As it stands between its quotes.
    Quoted(&'a str),
    Mark(&'a str),
    End,
}

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    rest: &'a str,
    place: Place,
    depth: usize,
    /// DOT lets a backslash escape a quote, and GML doesn't.
    has_escapes: bool,
}

impl<'a> Tokens<'a> {
    pub fn new(file: &Place, text: &'a str, has_escapes: bool) -> Self {
        Self { rest: text, place: file.at_line(1), depth: 0, has_escapes }
    }

    /// That of the token last taken.
    pub fn place(&self) -> Place {
        self.place.clone()
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.place.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn skip_comments(&mut self) {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            let end = match self.rest.as_bytes() {
                [b'#', ..] | [b'/', b'/', ..] => "\n",
                [b'/', b'*', ..] => "*/",
                _ => return,
            };
            self.advance(self.rest.find(end).map_or(self.rest.len(), |at| at + end.len()));
        }
    }

    pub fn next(&mut self) -> Fallible<Token<'a>> {
        self.skip_comments();
        let is_an_arrow = |text: &str| text.starts_with("--") || text.starts_with("->");
        let is_a_mark = |c: char| "[]{}=;,:".contains(c);
        Ok(match self.rest.chars().next() {
            None if self.depth > 0 => return Err(self.place.error("the file is cut short")),
            None => Token::End,
            Some('"' | '<') => {
                let length = self.quoted_length().ok_or_else(|| self.place.error("this quote is never closed"))?;
                Token::Quoted(&self.advance(length)[1..length - 1])
            }
            _ if is_an_arrow(self.rest) => Token::Mark(self.advance(2)),
            Some(mark) if is_a_mark(mark) => {
                self.depth = (self.depth + usize::from("[{".contains(mark))).saturating_sub("]}".contains(mark).into());
                if self.depth > DEEPEST {
                    return Err(self.place.error(format!("brackets may be nested {DEEPEST} deep at most")));
                }
                Token::Mark(self.advance(1))
            }
            Some(_) => {
                let ends = |&(at, c): &(usize, char)| {
                    c.is_whitespace() || is_a_mark(c) || c == '"' || is_an_arrow(&self.rest[at..])
                };
                Token::Word(self.advance(self.rest.char_indices().find(ends).map_or(self.rest.len(), |(at, _)| at)))
            }
        })
    }

    /// With its quotes, or with the angle brackets of DOT's HTML.
    fn quoted_length(&self) -> Option<usize> {
        let (is_html, mut open, mut is_escaped) = (self.rest.starts_with('<'), 1, false);
        let closes = |byte: u8| {
            open += i64::from(byte == b'<') - i64::from(byte == b'>');
            let is_the_end = if is_html { open == 0 } else { byte == b'"' && !is_escaped };
            is_escaped = self.has_escapes && byte == b'\\' && !is_escaped;
            is_the_end
        };
        Some(self.rest.bytes().skip(1).position(closes)? + 2)
    }

    pub fn peek(&self) -> Fallible<Token<'a>> {
        self.clone().next()
    }

    /// Takes the next token if it is that mark.
    pub fn eat(&mut self, mark: &str) -> Fallible<bool> {
        let is_next = self.peek()? == Token::Mark(mark);
        if is_next {
            self.next()?;
        }
        Ok(is_next)
    }

    /// A word or a quoted text.
    pub fn text(&mut self) -> Fallible<&'a str> {
        match self.next()? {
            Token::Word(text) | Token::Quoted(text) => Ok(text),
            Token::Mark(mark) => Err(self.place.error(format!("a name or a value is needed here, not {mark:?}"))),
            Token::End => Err(self.place.error("the file is cut short")),
        }
    }
}
