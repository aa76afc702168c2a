"""Runs every test that `peer-tests.toml` does not name.

`cargo test` runs one test program at a time, and leaves the cores idle while a test waits.
This runs a few side by side, and prints the whole output of only those that fail.
"""

import json
import re
import subprocess
import sys
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

CARGO_TEST = ["cargo", "test", "--locked", "--workspace"]
SIDE_BY_SIDE = 3
# These take longest. If they began last, they would run alone at the end.
FIRST = ["planning", "service", "examples of the front pages"]


@dataclass
class Job:
    name: str
    command: list[str]
    folder: Path


def name_of(target: str, kinds: list[str]) -> str:
    return target if kinds == ["test"] else f"units of {target}"


def test_programs() -> list[Job]:
    built = subprocess.check_output([*CARGO_TEST, "--no-run", "--quiet", "--message-format=json-render-diagnostics"])
    return [
        Job(name_of(artifact["target"]["name"], artifact["target"]["kind"]), [artifact["executable"]], Path(artifact["manifest_path"]).parent)
        for artifact in map(json.loads, built.splitlines())
        if artifact.get("executable") and artifact["profile"]["test"]
    ]


def leave_out_peers(jobs: list[Job]) -> None:
    peer_tests: dict[str, list[str]] = tomllib.loads(Path(__file__).with_name("peer-tests.toml").read_text())
    by_name = {job.name: job for job in jobs}
    for program, parts in peer_tests.items():
        job = by_name.get(program)
        listed = subprocess.check_output([*job.command, "--list"], text=True) if job else ""
        for part in parts:
            if job is None or part not in listed:
                sys.exit(f"peer-tests.toml: {program} has no test with {part!r} in its name")
            job.command += ["--skip", part]


def run(job: Job) -> tuple[bool, str]:
    """Gives whether it passed, and its output."""
    began = time.monotonic()
    done = subprocess.run(job.command, cwd=job.folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    output = done.stdout.decode(errors="replace")
    if done.returncode != 0:
        print(f"{job.name} has FAILED:\n{output}", flush=True)
    elif passed := count(output, "passed"):
        print(f"{job.name}: {passed} passed in {time.monotonic() - began:.0f} s", flush=True)
    return done.returncode == 0, output


def count(output: str, what: str) -> int:
    return sum(map(int, re.findall(rf"(?m)^test result: .* (\d+) {what};", output)))


def main() -> int:
    jobs = test_programs()
    leave_out_peers(jobs)
    jobs.append(Job("examples of the front pages", [*CARGO_TEST, "--doc"], Path()))
    jobs.sort(key=lambda job: job.name not in FIRST)
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        results = list(pool.map(run, jobs))
    failed = [job.name for job, (has_passed, _) in zip(jobs, results) if not has_passed]
    if failed:
        print(f"Tests have failed in: {', '.join(failed)}")
        return 1
    output = "".join(output for _, output in results)
    print(f"{count(output, 'passed')} tests passed. {count(output, 'filtered out')} need a peer, and run in `make test`.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
