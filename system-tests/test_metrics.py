"""/metrics, and the dashboard and the alert rules of examples/monitoring."""

import json
import re
import urllib.parse

import yaml
from test_support import ROOT, fetch, free_port, need, until

EXAMPLES = ROOT / "examples/monitoring"
RULES = {
    rule["alert"]: rule["expr"] for rule in yaml.safe_load((EXAMPLES / "alerts.yml").read_text())["groups"][0]["rules"]
}


def test_promtool_accepts_the_metrics_the_rules_and_the_configuration(place, demo):
    need("promtool")
    text = until(lambda: "segscope_trace_delay_seconds" in (text := fetch(demo.url + "metrics")[1].decode()) and text)
    (place.path / "metrics.txt").write_text(text)
    place.run("promtool check metrics < metrics.txt")
    assert f"{len(RULES)} rules found" in place.run("promtool check config examples/monitoring/prometheus.yml")
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/monitoring.md").read_text()))
    assert set(re.findall(r"(?m)^# TYPE segscope_(\w+)", text)) <= documented


def test_every_query_works_in_victoria_metrics_and_alerts_fire_only_when_they_should(place, demo):
    need("victoria-metrics")
    config = yaml.safe_load((EXAMPLES / "prometheus.yml").read_text())["scrape_configs"][0]
    config |= {"scrape_interval": "1s", "static_configs": [{"targets": [urllib.parse.urlsplit(demo.url).netloc]}]}
    (place.path / "scrape.yml").write_text(json.dumps({"scrape_configs": [config]}))
    address = f"127.0.0.1:{free_port()}"
    options = f"-httpListenAddr {address} -promscrape.config scrape.yml -search.latencyOffset 1s -search.disableCache"
    place.serve(f"victoria-metrics -storageDataPath data {options}", "starting http server")

    def query(expression):
        status, answer = fetch(f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        assert status in (200, None), answer
        return json.loads(answer)["data"]["result"] if status else []

    def firing():
        return {name for name, expression in RULES.items() if query(expression)}

    for panel in json.loads((EXAMPLES / "dashboard.json").read_text())["panels"]:
        for target in panel["targets"]:
            expression = target["expr"].replace("$node", ".*").replace("$__rate_interval", "1m")
            labels = until(lambda expression=expression: query(expression), expression)[0]["metric"]
            assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) - {"list"} <= set(labels), expression
    # Without its threshold, each rule must find series. Else it could never fire.
    for expression in RULES.values():
        until(lambda expression=expression: query(re.sub(r" (==|>) [\d.]+$", "", expression)), expression)

    # A start loses some packets, which these two remember for minutes.
    slow = {"StampLoss", "PacketsDropped"}
    until(lambda: firing() <= slow, "all is well")
    demo.ask("v1/taps", "POST", {"at": "r3", "to": "monitor-1", "from": "r1", "match": "dst 10.0.4.2"})
    place.run("segscope link down r3 r4")
    expected = {"LinkDown", "StampSessionFailed", "TraceSilent", "TapMissesPackets"} | slow
    until(lambda: firing() == expected, expected)
    assert {it["metric"]["from"] for it in query(RULES["LinkDown"])} == {"r3", "r4"}
    demo.stop()
    until(lambda: "SegscopeDown" in firing())
