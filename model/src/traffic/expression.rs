//! Match expressions: the part of tcpdump's language that a policy table can hold.

use std::fmt;
use std::iter::Peekable;
use std::str::{FromStr, SplitWhitespace};

use ipnet::{Ipv4Net, Ipv6Net};
use segscope_wire::ip::{PROTOCOL_ICMPV6, PROTOCOL_TCP, PROTOCOL_UDP};

use crate::file::values::{self, Parsed};
use crate::network::Traffic;
use crate::suggest;

const MOST_ALTERNATIVES: usize = 64;
const DEEPEST: usize = 8;
const WORDS: [&str; 16] = [
    "src",
    "dst",
    "host",
    "net",
    "port",
    "portrange",
    "tcp",
    "udp",
    "icmp",
    "icmp6",
    "sctp",
    "gre",
    "esp",
    "ip",
    "ip6",
    "proto",
];

/// Such as `dst 10.0.4.0/24 and tcp port 443`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Expression {
    text: String,
    /// It matches what any of these does. There is at least one.
    pub(crate) alternatives: Vec<Traffic>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ExpressionError(pub(super) String);

impl Expression {
    /// Why it is unlikely to match anything, though a switch can hold it.
    pub fn doubt(&self) -> Option<&'static str> {
        self.alternatives.iter().map(Traffic::doubt).reduce(Option::and).flatten()
    }
}

impl fmt::Display for Expression {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl FromStr for Expression {
    type Err = ExpressionError;

    fn from_str(text: &str) -> Result<Self, ExpressionError> {
        const LONGEST: usize = 65_536;
        if text.len() > LONGEST {
            return Err(ExpressionError(format!("it is longer than {LONGEST} bytes")));
        }
        let spaced = [("(", " ( "), (")", " ) "), ("&&", " and "), ("||", " or "), ("!", " not ")]
            .into_iter()
            .fold(text.to_ascii_lowercase(), |text, (sign, word)| text.replace(sign, word));
        let mut parser = Parser(spaced.split_whitespace().peekable());
        let alternatives = parser.expression(0).map_err(ExpressionError)?;
        let why = match parser.0.next() {
            Some(_) => "a `)` has no `(`",
            None if alternatives.is_empty() => "no packet can match all of it",
            None => return Ok(Self { text: text.split_whitespace().collect::<Vec<_>>().join(" "), alternatives }),
        };
        Err(ExpressionError(why.into()))
    }
}

#[derive(Clone, Copy)]
enum End {
    Src,
    Dst,
}

struct Parser<'a>(Peekable<SplitWhitespace<'a>>);

fn both(ours: &[Traffic], theirs: &[Traffic]) -> Vec<Traffic> {
    ours.iter().flat_map(|one| theirs.iter().filter_map(|other| one.intersection(other))).collect()
}

fn only(set: impl FnOnce(&mut Traffic)) -> Traffic {
    let mut traffic = Traffic::default();
    set(&mut traffic);
    traffic
}

impl<'a> Parser<'a> {
    fn takes(&mut self, words: &[&str]) -> Option<&'a str> {
        self.0.next_if(|word| words.contains(word))
    }

    fn value<T>(&mut self, after: &str, read: impl Fn(&str) -> Parsed<T>) -> Parsed<T> {
        let word = self.0.next().ok_or_else(|| format!("`{after}` needs a value"))?;
        read(word).map_err(|why| format!("`{after}` cannot be `{}`: {why}", word.escape_debug()))
    }

    fn expression(&mut self, depth: usize) -> Parsed<Vec<Traffic>> {
        let (mut alternatives, mut joiner) = (self.term(depth)?, None);
        while let Some(word) = self.0.next_if(|word| *word != ")") {
            match word {
                // tcpdump reads these from left to right, and most people do not.
                "and" | "or" if *joiner.get_or_insert(word) != word => {
                    return Err("`and` and `or` together need parentheses".into());
                }
                "and" => alternatives = both(&alternatives, &self.term(depth)?),
                "or" => alternatives.extend(self.term(depth)?),
                _ => return Err(format!("`and` or `or` is missing before `{}`", word.escape_debug())),
            }
            if alternatives.len() > MOST_ALTERNATIVES {
                return Err(format!("it has more than {MOST_ALTERNATIVES} alternatives"));
            }
        }
        Ok(alternatives)
    }

    fn term(&mut self, depth: usize) -> Parsed<Vec<Traffic>> {
        let word = self.0.next().ok_or("it ends where a condition should be, such as `dst 10.0.4.0/24`")?;
        let one = match word {
            "(" if depth == DEEPEST => return Err(format!("it has parentheses more than {DEEPEST} deep")),
            "(" => {
                let inner = self.expression(depth + 1)?;
                return self.takes(&[")"]).map(|_| inner).ok_or_else(|| "a `(` has no `)`".into());
            }
            "not" => return Err("a switch cannot match `not`; say what to tap instead".into()),
            "src" | "dst" | "host" | "net" | "port" | "portrange" => return self.ends(word),
            "ip" => only(|it| it.dst = vec![Ipv4Net::default().into()]),
            "ip6" => only(|it| it.dst = vec![Ipv6Net::default().into()]),
            "dscp" => self.value(word, values::dscp).map(|dscp| only(|it| it.dscp = Some(dscp)))?,
            _ => {
                let protocol = match word {
                    "proto" => self.value(word, values::protocol)?,
                    "icmp6" => PROTOCOL_ICMPV6,
                    _ => named_protocol(word)?,
                };
                only(|it| it.protocols = vec![protocol])
            }
        };
        // As in `tcp port 443`, a protocol may stand in front of a condition.
        match self.takes(&WORDS[..6]) {
            Some(word) => Ok(both(&[one], &self.ends(word)?)),
            None => Ok(vec![one]),
        }
    }

    /// An address or a port, at one end or at either.
    fn ends(&mut self, first: &'a str) -> Parsed<Vec<Traffic>> {
        let (ends, kind) = match first {
            "src" => (&[End::Src][..], self.takes(&WORDS[2..6]).unwrap_or(first)),
            "dst" => (&[End::Dst][..], self.takes(&WORDS[2..6]).unwrap_or(first)),
            _ => (&[End::Dst, End::Src][..], first),
        };
        let each = |set: &dyn Fn(&mut Traffic, End)| ends.iter().map(|end| only(|it| set(it, *end))).collect();
        if kind.starts_with("port") {
            let ports = self.value(kind, values::ports)?;
            return Ok(each(&|it, end| {
                it.protocols = vec![PROTOCOL_TCP, PROTOCOL_UDP];
                *(if let End::Src = end { &mut it.src_port } else { &mut it.dst_port }) = Some(ports.clone());
            }));
        }
        let prefix = self.value(kind, values::prefix)?;
        Ok(each(&|it, end| if let End::Src = end { &mut it.src } else { &mut it.dst }.push(prefix)))
    }
}

fn named_protocol(word: &str) -> Parsed<u8> {
    let shown = word.escape_debug();
    if word.starts_with(|c: char| c.is_ascii_digit()) || word.contains(':') {
        return Err(format!("`{shown}` needs a word in front, such as `dst` or `port`"));
    }
    let known = WORDS.into_iter().chain(["dscp"]);
    values::protocol(word).map_err(|_| format!("`{shown}` is no condition; {}", suggest(word, known)))
}
