"""Uses each NETCONF operation on a gate entry of SW1:3, leaves it at 32, and prints the result.

Usage: ncclient_operations.py PORT KEY_FILE. The key is the agent's host key as well.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from ncclient import manager  # type: ignore[import-not-found]
from ncclient.operations import RPCError  # type: ignore[import-not-found]

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
INTERFACES = "urn:ietf:params:xml:ns:yang:ietf-interfaces"
LIBRARY = "urn:ietf:params:xml:ns:yang:ietf-yang-library"
TAKT = "urn:takt:yang:takt-agent"
GATES = ".//{*}interface[{*}name='SW1:3']//{*}gate-control-entry[{*}index='0']/{*}gate-states-value"


def connect(base: str = "1.1") -> manager.Manager:
    port, key_file = sys.argv[1:]
    # The handler for Alcatel-Lucent offers only NETCONF 1.0, and so the older framing.
    session = manager.connect(
        host="127.0.0.1",
        port=int(port),
        username="operator",
        key_filename=key_file,
        hostkey_b64=Path(f"{key_file}.pub").read_text().split()[1],
        allow_agent=False,
        look_for_keys=False,
        device_params={"name": "alu" if base == "1.0" else "default"},
    )
    assert (":base:1.1" in session.client_capabilities) == (base == "1.1")
    return session


def of_port(content: str) -> str:
    return f"""<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}"><interfaces xmlns="{INTERFACES}">
      <interface><name>SW1:3</name>{content}</interface></interfaces></config>"""


def of_table(content: str) -> str:
    return of_port(f"""<bridge-port xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
      <gate-parameter-table xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge">
        {content}</gate-parameter-table></bridge-port>""")


def gates(value: int) -> str:
    entry = f"<index>0</index><gate-states-value>{value}</gate-states-value>"
    return of_table(
        f"<admin-control-list><gate-control-entry>{entry}</gate-control-entry></admin-control-list>"
    )


def found(xml: str, path: str) -> list[str | None]:
    return [leaf.text for leaf in ElementTree.fromstring(xml).findall(path)]


def stored(session: manager.Manager, source: str) -> int:
    wanted = f'<interfaces xmlns="{INTERFACES}"><interface><name>SW1:3</name></interface></interfaces>'
    xml = session.get_config(source, filter=("subtree", wanted)).xml
    assert found(xml, ".//{*}interface/{*}name") == ["SW1:3"], xml
    return int(found(xml, GATES)[0] or "")


def on_switch(session: manager.Manager) -> int:
    xml = session.get(filter=("subtree", f'<device-tables xmlns="{TAKT}"/>')).xml
    return int(found(xml, GATES)[0] or "")


def running_nodes(session: manager.Manager) -> str:
    reply: str = session.get_config("running").xml
    return reply.partition("<data>")[2].rpartition("</data>")[0]


@contextmanager
def refused(tag: str, text: str = "") -> Iterator[None]:
    try:
        yield
    except RPCError as error:
        assert error.tag == tag, error.tag
        assert text in f"{error.path} {error.message} {error.info}", vars(error)
    else:
        raise AssertionError(f"expected the error {tag}")


def eventually(holds: Callable[[], bool]) -> None:
    for _ in range(600):
        if holds():
            return
        time.sleep(0.1)
    raise AssertionError("gave up waiting")


def edits(session: manager.Manager) -> None:
    session.edit_config(target="running", config=gates(1))
    with refused("invalid-value", "[if:name='SW1:3']"):
        session.edit_config(target="running", config=gates(256))
    session.edit_config(target="running", config=gates(2), test_option="test-only")
    off_grid = of_table("<admin-base-time><nanoseconds>1</nanoseconds></admin-base-time>")
    with refused("invalid-value", "off the grid"):
        session.edit_config(target="running", config=off_grid, error_option="rollback-on-error")
    assert (stored(session, "running"), on_switch(session)) == (1, 1)

    def describe(operation: str) -> None:
        config = of_port(f'<description nc:operation="{operation}">{operation}</description>')
        session.edit_config(target="running", config=config, default_operation="none")

    for operation in ("create", "replace", "merge"):
        describe(operation)
        assert f">{operation}</description>" in running_nodes(session)
    with refused("data-exists"):
        describe("create")
    describe("delete")
    with refused("data-missing"):
        describe("delete")
    describe("remove")
    assert "description" not in running_nodes(session)


def candidate(session: manager.Manager) -> None:
    session.edit_config(target="candidate", config=gates(256), test_option="set")
    with refused("invalid-value", "gate-states-value"):
        session.validate("candidate")
    with refused("invalid-value"):
        session.commit()
    session.discard_changes()
    session.edit_config(target="candidate", config=gates(3))
    session.validate("candidate")
    assert (stored(session, "candidate"), stored(session, "running"), on_switch(session)) == (3, 1, 1)
    session.commit()
    assert (stored(session, "running"), on_switch(session)) == (3, 3)
    session.edit_config(target="candidate", config=gates(4))
    session.copy_config(source="running", target="candidate")
    assert stored(session, "candidate") == 3
    session.discard_changes()
    with refused("operation-not-supported"):
        session.delete_config("running")


def locks(session: manager.Manager) -> None:
    other = connect()
    for store in ("running", "candidate"):
        with session.locked(store):
            with refused("lock-denied", f">{session.session_id}<"):
                other.lock(store)
            with refused("in-use"):
                other.edit_config(target=store, config=gates(5))
            with refused("operation-failed"):
                other.unlock(store)
    other.lock("candidate")
    other.edit_config(target="candidate", config=gates(5))
    with refused("in-use"):
        session.commit()
    session.kill_session(other.session_id)
    eventually(lambda: not other.connected)
    with session.locked("candidate"):
        assert stored(session, "candidate") == 3


def confirmed_commits(session: manager.Manager) -> None:
    def try_out(owner: manager.Manager, value: int, timeout: str = "600", persist: str | None = None) -> None:
        owner.edit_config(target="candidate", config=gates(value))
        owner.commit(confirmed=True, timeout=timeout, persist=persist)

    try_out(session, 6, timeout="1")
    eventually(lambda: on_switch(session) == 3)
    try_out(session, 7)
    try_out(session, 8)
    assert on_switch(session) == 8
    session.cancel_commit()
    assert on_switch(session) == 3
    with connect() as other:
        try_out(other, 9)
        with refused("in-use"):
            session.commit()
    assert on_switch(session) == 3
    with connect() as other:
        try_out(other, 32, persist="token")
    with refused("invalid-value"):
        session.commit(persist_id="wrong")
    session.commit(persist_id="token")
    with refused("operation-failed"):
        session.cancel_commit()
    assert (stored(session, "running"), on_switch(session)) == (32, 32)


def library(session: manager.Manager) -> None:
    announced = next(uri for uri in session.server_capabilities if ":yang-library:" in uri)
    for node, identifier in (("yang-library", "content-id"), ("modules-state", "module-set-id")):
        xml = session.get(filter=("subtree", f'<{node} xmlns="{LIBRARY}"/>')).xml
        assert "ieee802-dot1q-sched-bridge" in found(xml, ".//{*}module/{*}name")
        assert announced.endswith(f"={found(xml, './/{*}' + identifier)[0]}")


def main() -> None:
    with connect() as session:
        for part in (edits, candidate, locks, confirmed_commits, library):
            part(session)
        with connect("1.0") as older:
            backup = f'<config xmlns="{NETCONF}">{running_nodes(session)}</config>'
            older.edit_config(target="running", config=backup, default_operation="replace")
        print(running_nodes(session))


if __name__ == "__main__":
    main()
