"""The OpenAPI description and the JSON Schema, held against validators and against real answers."""

import json
from urllib.request import ProxyHandler, build_opener

import openapi_spec_validator
import pytest
import yaml
from jsonschema import Draft7Validator, Draft202012Validator
from test_support import ROOT, fetch, free_port, until


def closed(schema):
    """The same, but a key that it does not name is a fault."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {key: closed(value) for key, value in schema.items()}
    # The alternatives each name only a part of the keys.
    for key in ("anyOf", "oneOf"):
        if key in schema and "properties" in schema:
            copy[key] = schema[key]
    return copy | (
        {"unevaluatedProperties": False} if schema.get("type") == "object" and "properties" in schema else {}
    )


class Api:
    def __init__(self, controller):
        self.controller, self.description = controller, controller.ask("openapi.json")
        self.untried = {(method, path) for path, methods in self.description["paths"].items() for method in methods}

    def check(self, value, content):
        schema = content["application/json"]["schema"] | {"components": closed(self.description["components"])}
        Draft202012Validator(schema).validate(value)

    def call(self, method, path, body=None, query="", **parts):
        operation = self.description["paths"][path][method]
        assert {pair.split("=")[0] for pair in query.split("&") if pair} <= {
            it["name"] for it in operation["parameters"]
        }
        if body is not None:
            self.check(body, operation["requestBody"]["content"])
        status, answer = fetch(f"{self.controller.url}{path[1:].format(**parts)}?{query}", method.upper(), body)
        content = operation["responses"].get(str(status), operation["responses"]["default"])["content"]
        if "application/json" in content:
            self.check(answer := json.loads(answer), content)
        if str(status) in operation["responses"]:
            self.untried.discard((method, path))
        return answer

    def read_all(self):
        for path, methods in self.description["paths"].items():
            if "get" in methods and not any(it["required"] for it in methods["get"]["parameters"]):
                self.call("get", path)


def test_every_route_answers_as_it_is_described(place, demo):
    api = Api(demo)
    openapi_spec_validator.validate(api.description)
    assert api.description == json.loads(place.run("segscope schema api"))

    tap = api.call("post", "/v1/taps", {"at": "r3", "to": "monitor-2", "policy": "web", "for_s": 600})
    assert api.call("get", "/v1/monitors/{name}/pcapng", query="for_s=1", name="monitor-2")[:4] == b"\n\r\r\n"
    for order in ({"to": "r4"}, {"to": "r4", "mode": "one-way", "flows": 2}, {"policy": "web", "timestamp_info": True}):
        ends = {} if "policy" in order else {"from": "r1"}
        assert "sent" in api.call("post", "/v1/measure", order | ends | {"count": 2})
    for to in ("r4", "2001:cafe:200:abcd::", None):
        assert "sent" in api.call("post", "/v1/ping", {"from": "r1", "to": to, "count": 1})
    api.call("post", "/v1/traceroute", {"from": "r1", "to": "r4", "via": ["r5"], "count": 1})
    until(lambda: api.call("get", "/v1/history", query="name=stamp_loss&of=across"))
    api.call("put", "/v1/lab/cables", {"at": "r5/6", "up": False})
    until(lambda: api.call("post", "/v1/trace", {"from": "r1", "to": "r6", "dscp": 46, "count": 32}).get("faults"))
    api.read_all()
    api.call("delete", "/v1/taps/{id}", id=tap["id"])
    assert "error" in api.call("delete", "/v1/taps/{id}", id=tap["id"])
    assert api.untried == set()


@pytest.mark.parametrize("file", ["flex-algo.yaml", "services.yaml", "peers/network.yaml"])
def test_so_do_the_rows_of_other_networks(place, file):
    network = yaml.safe_load((ROOT / "examples" / file).read_text())
    # Peers that never connect, at ports that are free.
    network["bgp"] = {"as": 1, "router_id": "192.0.2.1", "listen": f"127.0.0.1:{free_port()}"}
    network["bgp"]["peers"] = {"p": {"address": "127.0.0.2", "passive": True}}
    if "pcep" in network:
        network["pcep"]["listen"] = f"127.0.0.1:{free_port()}"
    for node in network["nodes"].values():
        node.pop("switch", None)
    (place.path / "net.yaml").write_text(json.dumps(network))
    api = Api(place.serve("segscope run net.yaml --static --web=0", "the page is at"))
    api.read_all()
    assert api.call("get", "/v1/peers") and api.call("get", "/v1/sids")


@pytest.fixture
def validator(place):
    schema = json.loads(place.run("segscope schema network"))
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def as_json(text):
    """An editor has only strings for keys."""
    return json.loads(json.dumps(yaml.safe_load(text)))


def test_the_schema_takes_every_example(place, validator):
    place.run("segscope init")
    files = [place.path / "network.yaml", *ROOT.glob("examples/**/*.yaml"), *ROOT.glob("bmv2-tests/networks/*.yaml")]
    for file in files:
        assert [error.message for error in validator.iter_errors(as_json(file.read_text()))] == [], file


@pytest.mark.parametrize(
    "mistake",
    [
        "nodse: {}",
        "hosts: { h: { addresses: [10.0.0.2/24] } }",
        "monitors: { m: { at: a/1, ioam: maybe } }",
        "links: [{ between: [a/1, b/1], mtu: 100 }]",
        "profile: { features: [srv6, taps] }",
    ],
)
def test_the_schema_refuses_what_check_does(place, validator, mistake):
    sound = "version: 1\nnodes: { a: {}, b: {} }\n"
    for text, is_sound in [(sound, True), (sound + mistake, False)]:
        (place.path / "net.yaml").write_text(text)
        assert (
            validator.is_valid(as_json(text)) == is_sound == (place.attempt("segscope check net.yaml").returncode == 0)
        )


def test_a_capture_that_is_left_gives_up_its_turn_while_other_nodes_copy(demo):
    # r2 copies to monitor-1 all the time, and r3 never does.
    address, opener = f"{demo.url}v1/monitors/monitor-1/pcapng?at=r3", build_opener(ProxyHandler({}))
    readers = [opener.open(address) for _ in range(8)]
    assert fetch(f"{address}&for_s=0")[0] == 429
    for reader in readers:
        reader.close()
    until(lambda: fetch(f"{address}&for_s=0")[0] == 200)
