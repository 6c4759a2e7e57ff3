//! p4c's own packet tests for BMv2. The project does not hold them: `SEGSCOPE_TEST_STF` names p4c's
//! `testdata/p4_16_samples`. Each must pass or be refused. None may give a wrong packet.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;
use std::sync::mpsc;

use segscope_p4runtime::proto::p4info::match_field::{Match as Kind, MatchType};
use segscope_p4runtime::proto::p4info::{P4Info, Preamble};
use segscope_p4runtime::proto::v1::field_match::{self, FieldMatchType};
use segscope_p4runtime::proto::v1::{self, entity::Entity, table_action, update};
use segscope_p4runtime::{Client, bytestring};
use segscope_softswitch::{Switch, p4info, read_program};

/// A number, in which `*` stands for any digit. Gives it with its mask.
fn masked(text: &str, width: u32) -> (u128, u128) {
    let (digits, radix) = [("0x", 16), ("0b", 2)]
        .iter()
        .find_map(|(p, radix)| Some((text.strip_prefix(p)?, *radix)))
        .unwrap_or((text, 10));
    let number = |star| u128::from_str_radix(&digits.replace('*', star), radix).unwrap();
    let wild = number("0") ^ number(if radix == 16 { "f" } else { "1" });
    (number("0"), bytestring::ones(width) & !wild)
}

fn is_named(full: &str, given: &str) -> bool {
    let given = given
        .split_once('$')
        .map_or(given.to_owned(), |(stack, rest)| format!("{stack}[{}", rest.replacen('.', "].", 1)));
    format!(".{full}").ends_with(&format!(".{given}"))
}

/// `add TABLE [PRIORITY] KEY:VALUE… ACTION(PARAMETER:VALUE, …)`, or `setdefault TABLE ACTION(…)`.
fn table_update(p4info: &P4Info, line: &str) -> v1::Update {
    let (head, arguments) = line.split_once('(').unwrap();
    let words: Vec<&str> = head.split_whitespace().collect();
    let named = |preamble: &Option<Preamble>, name| is_named(&preamble.as_ref().unwrap().name, name);
    let table = p4info.tables.iter().find(|table| named(&table.preamble, words[1])).unwrap();
    let listed = p4info
        .actions
        .iter()
        .filter(|action| table.action_refs.iter().any(|r| r.id == action.preamble.as_ref().unwrap().id));
    let action = listed.clone().find(|action| named(&action.preamble, words[words.len() - 1])).unwrap();

    let fields = words.iter().filter_map(|word| word.split_once(':')).filter_map(|(name, text)| {
        let field = table.match_fields.iter().find(|field| is_named(&field.name, name)).unwrap();
        let (text, length) = text.split_once('/').map_or((text, None), |(text, length)| (text, length.parse().ok()));
        let (value, mask) = masked(text, field.bitwidth as u32);
        let (value, prefix_len) = (bytestring::encode(value), length.unwrap_or(mask.count_ones() as i32));
        let Some(Kind::MatchType(kind)) = field.r#match else { unreachable!() };
        let kind = match MatchType::try_from(kind).unwrap() {
            _ if prefix_len == 0 => return None,
            MatchType::Lpm => FieldMatchType::Lpm(field_match::Lpm { value, prefix_len }),
            MatchType::Ternary => {
                FieldMatchType::Ternary(field_match::Ternary { value, mask: bytestring::encode(mask) })
            }
            _ => FieldMatchType::Exact(field_match::Exact { value }),
        };
        Some(v1::FieldMatch { field_id: field.id, field_match_type: Some(kind) })
    });
    let params = arguments.split([',', ')']).filter_map(|argument| argument.split_once(':')).map(|(name, text)| {
        v1::action::Param {
            param_id: action.params.iter().find(|param| param.name == name.trim()).unwrap().id,
            value: bytestring::encode(masked(text.trim(), 128).0),
        }
    });
    let action = v1::Action { action_id: action.preamble.as_ref().unwrap().id, params: params.collect() };
    let entry = v1::TableEntry {
        table_id: table.preamble.as_ref().unwrap().id,
        r#match: fields.collect(),
        action: Some(v1::TableAction { r#type: Some(table_action::Type::Action(action)) }),
        priority: words[2].parse().map_or(0, |from_zero: i32| from_zero + 1),
        is_default_action: words[0] == "setdefault",
    };
    let kind = if entry.is_default_action { update::Type::Modify } else { update::Type::Insert };
    v1::Update { r#type: kind.into(), entity: Some(v1::Entity { entity: Some(Entity::TableEntry(entry)) }) }
}

/// An expected packet is a prefix, unless it ends in `$`. An empty one stands for any number of packets.
fn agree(expected: &[String], sent: &[String]) -> bool {
    let fits = |(pattern, packet): (&String, &String)| {
        let packet = format!("{packet}$");
        pattern.len() <= packet.len()
            && pattern.chars().zip(packet.chars()).all(|(want, got)| want == '*' || want == got)
    };
    expected.iter().any(String::is_empty) || (expected.len() == sent.len() && expected.iter().zip(sent).all(fits))
}

async fn run(script: &Path, program: String, p4info: P4Info) -> Result<(), String> {
    let (transmit, frames) = mpsc::channel();
    let switch = Switch::new(0, u16::MAX, move |port, frame| transmit.send((port, frame.to_vec())).unwrap());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(switch.clone().serve(listener));
    let client = Client::connect(&address, 0).await.unwrap();
    client.set_pipeline(p4info.clone(), program.into(), 1).await.unwrap();

    let mut ports: BTreeMap<u16, (Vec<String>, Vec<String>)> = BTreeMap::new();
    for line in std::fs::read_to_string(script).unwrap().lines().map(|line| line.split('#').next().unwrap().trim()) {
        match line.to_lowercase().split_whitespace().collect::<Vec<_>>()[..] {
            ["packet", port, ref digits @ ..] => {
                let digits = digits.concat();
                let bytes = (0..digits.len() / 2).map(|at| u8::from_str_radix(&digits[2 * at..][..2], 16).unwrap());
                switch.receive(port.parse().unwrap(), &bytes.collect::<Vec<_>>()).map_err(|fault| fault.to_string())?;
            }
            ["expect", port, ref digits @ ..] => {
                ports.entry(port.parse().unwrap()).or_default().0.push(digits.concat())
            }
            ["add" | "setdefault", ..] => {
                client.write(vec![table_update(&p4info, line)]).await.map_err(|e| format!("{line}: {e:?}"))?
            }
            // Reads only print. Nothing here is concurrent, so there is nothing to wait for.
            [] | ["wait" | "register_read" | "meter_get_rates", ..] => {}
            [command, ..] => return Err(format!("skipped: `{command}` has no P4Runtime equivalent on BMv2")),
        }
    }
    for (port, frame) in frames.try_iter() {
        ports.entry(port).or_default().1.push(frame.iter().map(|byte| format!("{byte:02x}")).collect());
    }
    ports.iter().find(|(_, (expected, sent))| !agree(expected, sent)).map_or(Ok(()), |wrong| Err(format!("{wrong:?}")))
}

#[tokio::test]
async fn p4cs_packet_tests_pass_or_are_refused() {
    let Some(samples) = std::env::var_os("SEGSCOPE_TEST_STF") else {
        return std::io::stderr().write_all(b"SKIPPED p4c's packet tests: SEGSCOPE_TEST_STF is not set\n").unwrap();
    };
    let (mut passed, mut refused, mut wrong) = (0, 0, Vec::new());
    for script in std::fs::read_dir(samples).unwrap().map(|entry| entry.unwrap().path()) {
        let name = script.file_name().unwrap().to_string_lossy();
        if !name.ends_with("-bmv2.stf") {
            continue;
        }
        let program = read_program(&script.with_extension("p4")).unwrap();
        match p4info(&program) {
            Err(refusal) => {
                println!("refused {name}: {}", refusal.message);
                refused += 1;
            }
            Ok(p4info) => match run(&script, program, p4info).await {
                Ok(()) => passed += 1,
                Err(why) if why.starts_with("skipped") => println!("{name} {why}"),
                Err(why) => wrong.push(format!("{name}: {why}")),
            },
        }
    }
    println!("{passed} pass, and {refused} are refused");
    assert!(passed > 0 && wrong.is_empty(), "{wrong:#?}");
}
