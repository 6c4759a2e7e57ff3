//! The types of the network file's values. The reader knows its keys from them, and the JSON Schema is made of them.

use serde_json::{Map, Value, json};

#[derive(Clone, Copy)]
pub(super) enum Shape {
    /// Any single value: a name, an address, a time.
    Text,
    Flag,
    Number(u64, u64),
    Words(&'static [&'static str]),
    /// A single value stands for a list of one.
    List(&'static Shape),
    /// A map whose keys the user chooses.
    Named(&'static Shape),
    Record(&'static [Key]),
}

pub(super) struct Key {
    pub(super) name: &'static str,
    pub(super) shape: Shape,
    about: &'static str,
    is_required: bool,
}

pub(super) const fn key(name: &'static str, shape: Shape, about: &'static str) -> Key {
    Key { name, shape, about, is_required: false }
}

pub(super) const fn required(name: &'static str, shape: Shape, about: &'static str) -> Key {
    Key { name, shape, about, is_required: true }
}

impl Shape {
    pub(super) fn keys(self) -> &'static [Key] {
        if let Self::Record(keys) = self { keys } else { &[] }
    }

    /// That of an item of a list, or of what stands under a key.
    pub(super) fn inner(self, key: &str) -> Self {
        match self {
            Self::List(inner) | Self::Named(inner) => *inner,
            _ => self.keys().iter().find(|known| known.name == key).map_or(Self::Text, |known| known.shape),
        }
    }

    pub(super) fn schema(self) -> Value {
        match self {
            // To YAML, `0500` and `49.0001` are numbers, and `off` may be false.
            Self::Text => json!({ "type": ["string", "number", "boolean"] }),
            Self::Flag => json!({ "enum": [true, false, "yes", "no", "on", "off"] }),
            Self::Number(least, most) => json!({ "type": "integer", "minimum": least, "maximum": most }),
            Self::Words(words) => {
                let as_yaml = |word: &&str| word.parse::<u64>().map_or_else(|_| json!(word), Value::from);
                json!({ "enum": words.iter().map(as_yaml).collect::<Value>() })
            }
            Self::List(item) => {
                json!({ "anyOf": [{ "type": ["array", "null"], "items": item.schema() }, item.schema()] })
            }
            Self::Named(item) => json!({ "type": ["object", "null"], "additionalProperties": item.schema() }),
            Self::Record(keys) => {
                let described = |key: &Key| {
                    let mut schema = key.shape.schema();
                    schema["description"] = key.about.into();
                    (key.name.to_owned(), schema)
                };
                let properties: Map<_, _> = keys.iter().map(described).collect();
                let mut schema =
                    json!({ "type": ["object", "null"], "properties": properties, "additionalProperties": false });
                if keys.iter().any(|key| key.is_required) {
                    schema["type"] = "object".into();
                    schema["required"] = keys.iter().filter(|key| key.is_required).map(|key| key.name).collect();
                }
                schema
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Report;
    use crate::network::Network;

    /// What each item needs besides, for the reader to get as far as its other keys.
    fn skeleton() -> Value {
        json!({
            "version": 1, "nodes": { "x": { "ports": { "1": {} } }, "y": {} }, "links": [{ "between": ["x/1", "y/1"] }],
            "hosts": { "h": { "at": "x/2" } }, "monitors": { "m": { "at": "x/3" } },
            "policies": { "p": { "at": "x", "match": {} } }, "algorithms": { "128": {} },
        })
    }

    /// Whether the reader refuses this value of the last key.
    fn is_refused(path: &[&str], value: &str) -> bool {
        let mut file = skeleton();
        let place = path.iter().fold(&mut file, |place, step| match *step {
            "[]" => {
                if !place.is_array() {
                    *place = json!([{}]);
                }
                &mut place[0]
            }
            "*" => {
                let name = place.as_object().and_then(|items| items.keys().next().cloned());
                &mut place[name.unwrap_or("new".into())]
            }
            key => &mut place[key],
        });
        *place = value.into();
        let mut report = Report::default();
        Network::read(file.to_string().as_bytes(), &mut report);
        report.errors.iter().any(|problem| problem.message.contains(&format!("cannot be `{value}`")))
    }

    fn disagreements(shape: Shape, path: &[&'static str]) -> Vec<String> {
        let deeper = |step, shape| disagreements(shape, &[path, &[step]].concat());
        let (good, bad): (Vec<String>, Vec<String>) = match shape {
            Shape::Text => return Vec::new(),
            Shape::List(item) => return deeper("[]", *item),
            Shape::Named(item) => return deeper("*", *item),
            Shape::Record(keys) => return keys.iter().flat_map(|key| deeper(key.name, key.shape)).collect(),
            Shape::Flag => (vec!["true".into(), "off".into()], vec!["2".into()]),
            Shape::Words(words) => (words.iter().map(|word| (*word).into()).collect(), vec!["other".into()]),
            Shape::Number(least, most) => {
                let beyond = [i128::from(least) - 1, i128::from(most) + 1];
                (vec![least.to_string(), most.to_string()], beyond.map(|number| number.to_string()).into())
            }
        };
        let wrong = good
            .into_iter()
            .filter(|it| is_refused(path, it))
            .chain(bad.into_iter().filter(|it| !is_refused(path, it)));
        wrong.map(|value| format!("{}: {value}", path.join("."))).collect()
    }

    #[test]
    fn the_reader_takes_the_ranges_and_the_words_that_the_schema_gives() {
        assert_eq!(disagreements(super::super::keys::FILE, &[]), [""; 0]);
    }
}
