//! TLS, the API's guards, and the log's form.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use segscope_bmv2_tests::Rig;
use serde_json::Value;

use crate::on_both_switches;
use crate::process::{Place, Process, SEGSCOPE, has, until};
use crate::testbed::{TRIANGLE, Testbed};

on_both_switches!(tls_needs_the_right_certificates_at_both_ends);

/// Writes `CA.pem`, and `NAME.pem` with `NAME.key` for each that it signs.
fn certify(place: &Place, authority: &str, names: &[&str]) {
    let named = |name: &str| {
        let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        params
    };
    let mut params = named(authority);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    place.write(&format!("{authority}.pem"), issuer.pem());
    for name in names {
        let key = KeyPair::generate().unwrap();
        place.write(&format!("{name}.pem"), named(name).signed_by(&key, &issuer).unwrap().pem());
        place.write(&format!("{name}.key"), key.serialize_pem());
    }
}

fn tls_needs_the_right_certificates_at_both_ends(rig: Rig) {
    let place = Place::new();
    certify(&place, "ca", &["server", "client"]);
    certify(&place, "other", &["stranger"]);
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let flags = format!(
        "--no-p4 -- --cpu-port 255 --grpc-server-addr {address} --grpc-server-ssl --grpc-server-cacert ca.pem \
         --grpc-server-cert server.pem --grpc-server-key server.key --grpc-server-with-client-auth"
    );
    let (program, kind) = if rig == Rig::Bmv2 { ("simple_switch_grpc", "bmv2") } else { (SEGSCOPE, "embedded") };
    let mut command = Command::new(program);
    command.args((rig != Rig::Bmv2).then_some("switch")).args(flags.split(' ')).current_dir(place.path(""));
    let _switch = Process::start(command);
    let with = |tls: &str| {
        place.write(
            "net.yaml",
            format!("{{ version: 1, nodes: {{ s: {{ switch: {{ kind: {kind}, address: {address}, {tls} }} }} }} }}"),
        )
    };

    with("tls: { ca: ca.pem, cert: client.pem, key: client.key }");
    place.start("run net.yaml").ready("s");
    assert!(place.stdout("show counters --network net.yaml").contains("no_route"));
    for (tls, words) in [
        ("", "TLS"),
        ("tls: { ca: ca.pem }", "ertificate"),
        ("tls: { ca: ca.pem, cert: stranger.pem, key: stranger.key }", "ertificate"),
        ("tls: { ca: other.pem, cert: client.pem, key: client.key }", "invalid peer certificate"),
        ("tls: { ca: ca.pem, cert: client.pem, key: client.key, server_name: elsewhere }", "not valid for name"),
        ("tls: { ca: net.yaml }", "is not a PEM file"),
    ] {
        with(tls);
        let said = place.refusal("run net.yaml --once");
        assert!(said.contains(words), "{tls}: {said}");
    }
}

#[test]
fn the_api_is_for_this_machine_and_the_log_is_json() {
    let testbed = Testbed::start(TRIANGLE, Rig::V1MODEL);
    assert!(testbed.place.refusal("run net.yaml --api 0.0.0.0:0").contains("is not a loopback address"));
    let mut controller = testbed.run("run net.yaml --api 127.0.0.1:0 --log-format json");
    let events: Vec<Value> = controller.said("").iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(events.iter().any(|event| event["event"] == "adjacency_up" && event["node"] == "a" && event["port"] == 2));
    let said: Value = serde_json::from_str(&controller.says("the API is at 127")).unwrap();
    let address = said["message"].as_str().unwrap().rsplit(' ').next().unwrap();
    let ask = |path: &str, headers: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].to_owned(), serde_json::from_str::<Value>(answer.split_once("\r\n\r\n").unwrap().1).unwrap())
    };
    let local = format!("Host: {address}");
    for subject in ["nodes", "routes", "labels", "sids", "taps", "tables"] {
        let computed = testbed.place.show(&format!("{subject} --network net.yaml"));
        let (status, mut live) = ask(&format!("/v1/{subject}"), &local);
        // Only a controller has a tap's counts.
        for row in live.as_array_mut().unwrap() {
            let is_count = |key: &str| ["matched", "copied", "capped", "delivered", "lost"].contains(&key);
            row.as_object_mut().unwrap().retain(|key, _| !is_count(key));
            // What the file says, the controller has heard.
            if row["source"] == "IS-IS" {
                row["source"] = "file".into();
            }
        }
        assert_eq!((status, live), ("200".into(), computed.into()), "{subject}");
    }
    for (path, headers, status) in [
        ("/v1/nodes", "Host: rebound.example", "403"),
        ("/v1/nodes", "Host: localhost\r\nOrigin: http://elsewhere.example", "403"),
        ("/v1/nodes", "Host: localhost\r\nSec-Fetch-Site: cross-site", "403"),
        ("/v1/routs", &local, "404"),
        ("/v1/routes?node=z", &local, "404"),
        ("/v1/routes?nod=a", &local, "400"),
        ("/v2", &local, "404"),
    ] {
        let (got, body) = ask(path, headers);
        assert!(got == status && body["error"].is_string(), "{path} {headers}: {got} {body}");
    }
    assert!(testbed.place.show(&format!("counters --controller {address}")).iter().any(|row| row["packets"] != 0));
}

#[test]
fn beyond_loopback_nothing_answers_without_the_token() {
    const TOKEN: &str = "0123456789abcdef";
    if !has("curl", "the API's token") {
        return;
    }
    let testbed = Testbed::start(TRIANGLE, Rig::V1MODEL);
    let (place, tls) = (&testbed.place, "--tls-cert server.pem --tls-key server.key");
    certify(place, "ca", &["server", "client"]);
    certify(place, "other", &[]);
    place.write("token", format!("\u{feff}{TOKEN}\r\n"));
    place.write("short", "open sesame");
    for (flags, words) in [
        ("--api 0.0.0.0:0 --token-file token", "needs --token-file, --tls-cert and --tls-key"),
        (&format!("--web=0.0.0.0:0 {tls}"), "needs --token-file, --tls-cert and --tls-key"),
        ("--web=0 --token-file short", "a token is 16 or more characters"),
        ("--web=0 --tls-cert server.pem --tls-key client.key", "the certificate and its key cannot be used"),
    ] {
        assert!(place.refusal(&format!("run net.yaml {flags}")).contains(words), "{flags}");
    }
    let mut controller = testbed.run(&format!("run net.yaml --web=0 --token-file token {tls}"));
    let url = controller.says("the page is at https:").rsplit(' ').next().unwrap().trim_end_matches('/').to_owned();
    let status = |method: &str, path: &str, more: &[&str]| {
        let mut curl = Command::new("curl");
        curl.args(["--noproxy", "*", "--cacert", "ca.pem", "-so/dev/null", "-w%{http_code}", "-X", method]).args(more);
        String::from_utf8(curl.arg(format!("{url}{path}")).current_dir(place.path("")).output().unwrap().stdout)
            .unwrap()
    };

    let description: Value = serde_json::from_str(&place.stdout("schema api")).unwrap();
    let mut routes = vec![("GET".to_owned(), "/".to_owned())];
    for (path, methods) in description["paths"].as_object().unwrap() {
        let path = path.replace("{id}", "1").replace("{name}", "m");
        routes.extend(methods.as_object().unwrap().keys().map(|method| (method.to_uppercase(), path.clone())));
    }
    assert!(routes.len() > 30);
    for (method, path) in &routes {
        assert_eq!(status(method, path, &[]), "401", "{method} {path}");
    }
    assert_eq!(status("GET", "/", &["-w%header{connection}"]), "close");
    let (bearer, password) = (["--oauth2-bearer", TOKEN], format!("ann:{TOKEN}"));
    for (more, expected) in [
        (&bearer[..], "200"),
        (&["-u", &password, "-H", "Host: controller.example", "-H", "Origin: https://controller.example"], "200"),
        (&["-u", &password, "-H", "Origin: https://evil.example"], "403"),
        (&["--oauth2-bearer", &TOKEN[1..]], "401"),
        (&["-u", &format!("{TOKEN}:")], "401"),
    ] {
        assert_eq!(status("GET", "/v1/taps", more), expected, "{more:?}");
    }

    for (variables, words) in [
        (&[("SEGSCOPE_TOKEN", TOKEN), ("SEGSCOPE_CA", "ca.pem")][..], "ready"),
        (&[("SEGSCOPE_CA", "ca.pem")], "the token is missing or wrong"),
        (&[("SEGSCOPE_TOKEN", TOKEN), ("SEGSCOPE_CA", "other.pem")], "invalid peer certificate"),
        (&[("SEGSCOPE_TOKEN", TOKEN)], "for TLS, set SEGSCOPE_CA"),
    ] {
        let output =
            place.command(&["show", "switches", "--controller", &url]).envs(variables.to_vec()).output().unwrap();
        assert!(String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).contains(words), "{words}");
    }
    assert_eq!(controller.said(TOKEN), [""; 0]);
}

#[test]
fn too_many_clients_and_too_large_a_body_are_refused() {
    let testbed = Testbed::start(TRIANGLE, Rig::V1MODEL);
    let mut controller = testbed.run("run net.yaml --api 127.0.0.1:0");
    let address = controller.says("the API is at 127").rsplit(' ').next().unwrap().to_owned();
    let ask = |body: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(&address).unwrap(), String::new());
        let head = "POST /v1/taps HTTP/1.1\r\nConnection: close\r\nContent-Type: application/json";
        let _ = stream.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes());
        let _ = stream.read_to_string(&mut answer);
        answer
    };
    assert!(ask(&" ".repeat((2 << 20) + 1)).contains("length limit exceeded"));
    let silent: Vec<_> = (0..256).map(|_| TcpStream::connect(&address).unwrap()).collect();
    assert!(ask("").contains("256 clients are connected already"));
    assert_eq!(testbed.place.show("switches").len(), 3, "the socket has room of its own");
    until("the silent ones are hung up on", || ask("{}").contains("missing field"));
    drop(silent);
}
