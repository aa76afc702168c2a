"""Records the flags and routes of a release, and has it write a store, a backup and a plan.

Usage: record.py FOLDER_WITH_ITS_PROGRAMS OUTPUT_FOLDER
"""

import json
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

PROGRAMS = ["takt", "takt-agent", "takt-cnc", "takt-cuc", "takt-switch"]
ADDRESS = "127.0.0.1:18080"
EXAMPLES = Path(__file__).parents[3] / "examples"
# They follow RFC 8040, so the OpenAPI file does not have them.
RESTCONF = ["/restconf", "/restconf/data", "/restconf/operations", "/restconf/yang-library-version"]


def flags(programs: Path, command: list[str]) -> Iterator[str]:
    """Yields a line for the command and for each below it, with its flags, their variables and their values."""
    text = subprocess.check_output([programs / command[0], *command[1:], "--help"], text=True)
    words = [word for pair in re.findall(r"(?m)^ +(?:(-\w), )?(--[\w-]+)", text) for word in pair if word]
    words += re.findall(r"\[env: (\w+)=", text) + re.findall(r"(?m)^ +- ([\w-]+)(?::|$)", text)
    words += [value for values in re.findall(r"\[possible values: (.*?)\]", text) for value in values.split(", ")]
    yield f"{' '.join(command)}: {' '.join(words)}"
    listed = re.search(r"(?ms)^Commands:\n(.*?)\n\n", text)
    for name in re.findall(r"(?m)^  ([\w-]+)", listed[1] if listed else ""):
        if name != "help":
            yield from flags(programs, [*command, name])


def call(method: str, path: str, body: object = None) -> Any:
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(f"http://{ADDRESS}{path}", data, {"content-type": "application/json"}, method=method)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        return json.loads(reply.read() or "null")


def routes() -> Iterator[str]:
    for path, operations in call("GET", "/openapi.json")["paths"].items():
        for method, operation in operations.items():
            names = [one["name"] for one in operation.get("parameters", []) if one["in"] != "path"]
            yield " ".join([method.upper(), path, *names])
    for path in RESTCONF:
        call("GET", path)
        yield f"GET {path}"


def scenario() -> Any:
    """The redundant ring, with Linux stations, a shared lane, a slow stream, a radio and a refusal."""
    ring = json.loads((EXAMPLES / "zonal-ring-frer.json").read_text())
    network = ring["network"]
    next(node for node in network["nodes"] if node["name"] == "ZCU2")["profile"] = "linux"
    network["nodes"].append({"name": "Trailer", "kind": "station"})
    radio = {"name": "wifi", "access_point": "ZCU3", "stations": ["Trailer"], "mbps": 400, "arbitration_ns": 100_000}
    network["channels"] = [radio | {"bit_error_rate": 0.00001}]
    small = {"talker": "ZCU2", "listeners": ["CCU"], "frame_bytes": 200, "period_ns": 10_000_000}
    samples = {"frame_bytes": 1522, "period_ns": 100_000_000, "sample_bytes": 20_000, "miss_rate": 0.001}
    ring["streams"] += [
        small | {"name": "lane", "time_aware": False, "frames": 3},
        small | {"name": "same lane", "time_aware": False, "listeners": ["CCU", "ZCU1"]},
        small | {"name": "slow", "period_ns": 100_000_000, "earliest_offset_ns": 50_000},
        small | {"name": "refused", "max_latency_ns": 100},
        samples | {"name": "radio", "talker": "Trailer", "listeners": ["ZCU3"], "time_aware": False},
        samples | {"name": "radio and wire", "talker": "Trailer", "listeners": ["CCU"], "time_aware": False},
    ]
    return ring


def fill_store() -> dict[str, Any]:
    """Makes two domains with a history, and returns what the CNC then says of them."""
    one, other = "/v1/domains/default", "/v1/domains/spare"
    call("PUT", f"{one}/scenario", scenario())
    call("DELETE", f"{one}/streams/flow3")
    call("PUT", f"{one}/streams/late", {"talker": "ZCU1", "listeners": ["ZCU2"], "frame_bytes": 300, "period_ns": 2_000_000})
    call("PUT", f"{other}/scenario", json.loads((EXAMPLES / "zonal-ring.json").read_text()))
    parts = ["scenario", "plan", "revisions", "revisions/1/scenario"]
    paths = [f"{domain}/{part}" for domain in (one, other) for part in parts] + [f"{one}/diff?from=1&to=3"]
    return {path: call("GET", path) for path in paths}


def record_service(takt: Path, output: Path) -> None:
    with tempfile.TemporaryDirectory() as data:
        with subprocess.Popen([takt, "up", "--listen", ADDRESS, "--discovery", "127.0.0.1:0", "--data", data]) as up:
            try:
                time.sleep(3)
                (output / "answers.json").write_text(json.dumps(fill_store()) + "\n")
                (output / "routes.txt").write_text("\n".join(routes()) + "\n")
            finally:
                up.terminate()
        subprocess.check_call([takt, "backup", output / "backup", "--data", data])
        with closing(sqlite3.connect(Path(data) / "takt.sqlite")) as store:
            store.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copyfile(Path(data) / "takt.sqlite", output / "takt.sqlite")


def main() -> None:
    programs, output = map(Path, sys.argv[1:])
    output.mkdir()
    lines = [line for program in PROGRAMS for line in flags(programs, [program])]
    (output / "flags.txt").write_text("\n".join(lines) + "\n")
    (output / "scenario.json").write_text(json.dumps(scenario()) + "\n")
    subprocess.run([programs / "takt", "plan", output / "scenario.json", "-o", output / "plan.json"], check=False)
    record_service(programs / "takt", output)


if __name__ == "__main__":
    main()
