"""Changes a gate entry of SW1:3, restores a backup of the result, and prints it.

Usage: ncclient_edit.py PORT KEY_FILE. The key is the agent's host key as well.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

from ncclient import manager  # type: ignore[import-not-found]
from ncclient.operations import RPCError  # type: ignore[import-not-found]

INTERFACES = "urn:ietf:params:xml:ns:yang:ietf-interfaces"
TAKT = "urn:takt:yang:takt-agent"
GATES = ".//{*}interface[{*}name='SW1:3']//{*}gate-control-entry[{*}index='0']/{*}gate-states-value"


def edit(gates: int) -> str:
    return f"""
    <config>
      <interfaces xmlns="{INTERFACES}">
        <interface>
          <name>SW1:3</name>
          <bridge-port xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge">
            <gate-parameter-table xmlns="urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge">
              <admin-control-list>
                <gate-control-entry>
                  <index>0</index>
                  <gate-states-value>{gates}</gate-states-value>
                </gate-control-entry>
              </admin-control-list>
            </gate-parameter-table>
          </bridge-port>
        </interface>
      </interfaces>
    </config>"""


def gates_in(xml: str) -> list[str | None]:
    return [leaf.text for leaf in ElementTree.fromstring(xml).findall(GATES)]


def running_nodes(session: manager.Manager) -> str:
    reply: str = session.get_config("running").xml
    return reply.partition("<data>")[2].rpartition("</data>")[0]


def main(port: int, key_file: str) -> None:
    with manager.connect(
        host="127.0.0.1",
        port=port,
        username="operator",
        key_filename=key_file,
        hostkey_b64=Path(f"{key_file}.pub").read_text().split()[1],
        allow_agent=False,
        look_for_keys=False,
    ) as session:
        assert session.edit_config(target="running", config=edit(32)).ok
        try:
            session.edit_config(target="running", config=edit(256))
        except RPCError as error:
            assert error.tag == "invalid-value", error.tag
            assert "SW1:3" in error.path, error.path
            assert error.path.endswith("gate-states-value"), error.path
        else:
            raise AssertionError("the gate states 256 were accepted")

        running = session.get_config(
            "running", filter=("subtree", f'<interfaces xmlns="{INTERFACES}"/>')
        )
        assert gates_in(running.data_xml) == ["32"], running.data_xml
        switches = session.get(filter=("subtree", f'<device-tables xmlns="{TAKT}"/>'))
        assert gates_in(switches.data_xml) == ["32"], switches.data_xml

        backup = f"<config>{running_nodes(session)}</config>"
        assert session.edit_config(
            target="running", config=backup, default_operation="replace"
        ).ok
        print(running_nodes(session))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
