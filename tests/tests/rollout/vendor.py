"""An SSH server in front of netconfd, and ncclient as a second witness of what netconfd holds.

Usage, in a folder with `key`, `key.pub`, `hosts` and netconfd's `socket`:
  vendor.py serve rsa|ecdsa      adds its host key to `hosts`
  vendor.py ncclient PORT [EDIT] commits EDIT, and prints the running configuration
"""

import re
import socket
import subprocess
import sys
import threading
from pathlib import Path

import paramiko  # type: ignore[import-untyped]
from ncclient import manager  # type: ignore[import-not-found]


class Login(paramiko.ServerInterface):  # type: ignore[misc]
    def __init__(self) -> None:
        self.is_open = threading.Event()

    def get_allowed_auths(self, username: str) -> str:
        return "publickey"

    def check_auth_publickey(self, username: str, key: paramiko.PKey) -> int:
        is_known = username == "admin" and key.get_base64() in Path("key.pub").read_text()
        return int(paramiko.AUTH_SUCCESSFUL if is_known else paramiko.AUTH_FAILED)

    def check_channel_request(self, kind: str, chanid: int) -> int:
        return int(paramiko.OPEN_SUCCEEDED)

    def check_channel_subsystem_request(self, channel: paramiko.Channel, name: str) -> bool:
        self.is_open.set()
        return name == "netconf"


def converse(connection: socket.socket, host_key: paramiko.PKey) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with paramiko.Transport(connection) as transport:
        transport.add_server_key(host_key)
        login = Login()
        transport.start_server(server=login)
        channel = transport.accept(60)
        if channel is None or not login.is_open.wait(60):
            return
        near, far = socket.socketpair()
        command = ["/usr/sbin/netconf-subsystem", f"--ncxserver-sockname=830@{Path('socket').absolute()}"]
        environment = {"USER": "admin", "SSH_CONNECTION": "127.0.0.1 1 127.0.0.1 830"}
        with far:
            subsystem = subprocess.Popen(command, stdin=far.fileno(), stdout=far.fileno(), env=environment)

        def answer() -> None:
            while data := near.recv(65536):
                channel.sendall(data)

        threading.Thread(target=answer, daemon=True).start()
        while data := channel.recv(65536):
            near.sendall(data)
        subsystem.kill()
        subsystem.wait()


def serve(kind: str) -> None:
    host_key = paramiko.RSAKey.generate(2048) if kind == "rsa" else paramiko.ECDSAKey.generate()
    with Path("hosts").open("a") as hosts:
        print(host_key.get_name(), host_key.get_base64(), file=hosts)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(f"it is ready port={listener.getsockname()[1]}", flush=True)
        while True:
            threading.Thread(target=converse, args=(listener.accept()[0], host_key), daemon=True).start()


def witness(port: str, edits: list[str]) -> None:
    with manager.connect(
        host="127.0.0.1",
        port=int(port),
        username="admin",
        key_filename="key",
        hostkey_verify=False,
        allow_agent=False,
        look_for_keys=False,
    ) as session:
        for edit in edits:
            with session.locked("candidate"):
                config = f"<config xmlns='urn:ietf:params:xml:ns:netconf:base:1.0'>{edit}</config>"
                session.edit_config(target="candidate", config=config)
                session.commit()
        reply: str = session.get_config("running").xml
        # netconfd keeps its access control there too.
        reply = re.sub(r"<nacm [^>]*/>|<nacm .*</nacm>", "", reply, flags=re.DOTALL)
        print("<config>" + reply.partition("<data>")[2].rpartition("</data>")[0] + "</config>")


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(sys.argv[2])
    else:
        witness(sys.argv[2], sys.argv[3:])
