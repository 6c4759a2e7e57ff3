"""Runs the commands that the manual shows, page by page, and follows its links."""

import re
import textwrap

import pytest
from test_support import BMV2, ROOT, need

PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?ms)^( *)```(\w+)\n(.*?)^\1```")

# A command that does not end, and what it says once it is of use.
SERVERS = {
    r"segscope (lab|demo .*--web)|triangle\.py": "is ready",
    r"segscope run examples/testbed.yaml$": "s1: ready",
    r"segscope run (?!.*--once)": "the API is at",
    r"segscope capture (?!-r|--install)|tcpdump|iperf3 -s": "listening on",
    r"segscope (reflect|collect (?!.* -r ))": "ready: ",
    r"segscope switch": "9559",
    r"simple_switch_grpc": "",
}
# Commands find a controller by themselves only while it is the only one.
CONTROLLER = re.compile(r"segscope (lab|run|demo .*--web)|triangle\.py")

# What cannot run here, and why. Of a command of ours, the flags are still checked.
EXEMPT = {
    r"\bcargo |scripts/|sudo ln|systemctl": "it builds, tests or installs the project",
    r"^(sudo )?ptf/run": "scripts/test runs the suite",
    r"tofino\.yaml.*--compile": "it needs a chip, or its compiler's minutes",
    r"^sudo segscope collect east": "the next line runs it on that host",
    r"influx\.example": "it needs somebody's server",
    r"--policy gold-dynamic": "it needs a headend, which the live tests have",
}
TOOLS = {
    "--switch bmv2|--compile|simple_switch_grpc|triangle": BMV2,
    "triangle": ["mnexec", "ethtool"],
    "mixed": ["vtysh"],
}
TOOLS |= {"wireshark -k": ["tshark"]} | {f"{tool} ": [tool] for tool in ["promtool", "curl", "iperf3", "tcpdump"]}
TOOLS |= {f"-- {tool}": [tool] for tool in ["ping", "traceroute"]}

VETHS = "for n in 1 2 3; do ip link add s$n type veth peer name h$n; ip link set s$n up; done"
ETH1 = "ip link add eth1 type veth peer name far1; ip link set eth1 up; ip link set far1 up"
COLLECTED = "(cat examples/microtap.yaml; echo 'collectors: { east: { host: dst } }') > net.yaml"
WALKED = "segscope demo; segscope walk examples/microtap.yaml --from src --packets segscope-demo/sent.pcap --out walked"
# What a page takes its reader to have already.
GIVEN = {
    "collector": [ETH1, WALKED, "cp walked/dst.pcap probes.pcap", COLLECTED, "segscope lab net.yaml"],
    "controller": ["segscope demo --web"],
    "embedded-switch": [VETHS, "segscope generate --out .; cp segscope.p4 mine.p4"],
    "flex-algo": ["segscope lab examples/flex-algo.yaml"],
    "isis": [ETH1, "cp examples/microtap.yaml net.yaml"],
    "link-state": ["segscope demo --web", "segscope tap add --at r3 --to monitor-1 --policy web"],
    "microtap": [WALKED],
    "path-tracing": ["segscope demo --web"],
    "stamp": ["segscope lab examples/microtap.yaml"],
}
# What the page says that Wireshark shows.
SEEN = {"tutorial": [r"(?s)(Echo \(ping\) request.*){5}", "example.com"]}


def commands(script):
    """A loop, or a line that goes on, is one."""
    lines = re.findall(r"(?ms)^for .*?\bdone$|^\S.*?(?<!\\)$", script)
    return [re.sub(r"\s+#.*", "", line) for line in lines]


class Reader:
    def __init__(self, place):
        self.place, self.variables, self.unseen, self.controller, self.switch = place, "", [], None, None
        place.env["HOME"] = str(place.path)
        place.tool("sudo", 'exec "$@"')
        place.tool("wireshark", "exec tshark -l -r -")

    def look(self):
        """At the window of Wireshark that is open, before its network goes."""
        while self.unseen and self.unseen[0][0]:
            window, pattern = self.unseen.pop(0)
            window.says(pattern)

    def follow(self, command):
        if any(re.search(pattern, command) for pattern in EXEMPT):
            if own := re.search(r"(?:^|sudo |=\S+ )(segscope [a-z].*)", command):
                self.place.run(f"{own[1]} --help")
            return
        need(*(tool for pattern, tools in TOOLS.items() if re.search(pattern, command) for tool in tools))
        ready = next((words for pattern, words in SERVERS.items() if re.search(pattern, command)), None)
        if re.match(r"\w+=\$\(", command):
            self.variables += f"{command}\n"
        elif ready is None:
            self.place.run(self.variables + command)
        else:
            kind = (
                "controller" if CONTROLLER.search(command) else "switch" if "switch" in command.split(" -")[0] else None
            )
            if kind and getattr(self, kind):
                self.look()
                getattr(self, kind).stop()
            process = self.place.serve(command, f"(?i){ready}")
            if kind:
                setattr(self, kind, process)
            if "wireshark -k" in command and self.unseen:
                self.unseen[0] = (process, self.unseen[0][1])


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in (ROOT / page).read_text()])
def test_its_commands_work(isolated, page):
    name, reader = page.removeprefix("docs/").removesuffix(".md"), Reader(isolated)
    reader.unseen = [(None, pattern) for pattern in SEEN.get(name, [])]
    for command in GIVEN.get(name, []):
        reader.follow(command)
    for _, language, block in BLOCK.findall((ROOT / page).read_text()):
        block = textwrap.dedent(block)
        if language == "yaml" and (file := re.match(r"# (\S+\.yaml)\n", block)):
            (isolated.path / file[1]).write_text(block)
        for command in commands(block) if language == "sh" else []:
            reader.follow(command)
    reader.look()
    assert reader.unseen == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text()))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_its_links_lead_to_what_they_name(page):
    for words, target in re.findall(r"\[([^]]*)\]\((?!http)([^)]*)\)", BLOCK.sub("", (ROOT / page).read_text())):
        path, _, anchor = target.partition("#")
        file = (ROOT / page).parent / path if path else ROOT / page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), target
        if page == "docs/drafts.md" and file.suffix in (".rs", ".py"):
            assert re.search(rf"(fn|class) {words.strip('`')}\(", file.read_text()), words


def test_every_page_is_in_the_readme():
    assert {page for page in PAGES[1:] if f"({page}" not in (ROOT / "README.md").read_text()} == set()


def test_the_example_behaviour_still_fits_the_code():
    for _, language, diff in BLOCK.findall((ROOT / "CONTRIBUTING.md").read_text()):
        if language == "diff":
            name, *lines = textwrap.dedent(diff).splitlines()
            code = (ROOT / name.removeprefix("--- ")).read_text().splitlines()
            assert [line for line in lines if line[0] in " -" and line[1:] not in code] == []
