"""A stock ROS 2 node on rmw_fastrtps_cpp that finds its peers through ROS_DISCOVERY_SERVER.

Its options and its output are those of the Fast DDS application. Each role starts an
endpoint, and the options after it are its own, --interval-ms too. A writer and a
reader exchange std_msgs/String. A client calls the service named by --topic, and prints
`US received REPLIES client TOPIC`. With --keys a String spells a reading as `SENSOR COUNT TEXT`,
and with --keyed-type too, it is a test_msgs/KeyedString whose key is the sensor.
"""

import argparse
import itertools
import os
import select
import signal
import string
import sys
import tempfile
import threading
import time
from ipaddress import IPv4Address
from xml.sax.saxutils import escape, quoteattr

import rclpy
from rcl_interfaces.srv import (
    ListParameters,
    ListParameters_Request,
    ListParameters_Response,
)
from rclpy.client import Client
from rclpy.duration import Duration
from rclpy.event_handler import (
    PublisherEventCallbacks,
    QoSSubscriptionMatchedInfo,
    SubscriptionEventCallbacks,
)
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from test_msgs.msg import KeyedString

START_NS = time.monotonic_ns()
# The encapsulation header, the string's length and its final zero.
EMPTY_STRING_BYTES = 9
READING_BYTES_WITHOUT_TEXT = 29
POLL_SECONDS = 0.05
ROLES = ["writer", "reader", "service", "client"]


def report(event: str) -> None:
    print((time.monotonic_ns() - START_NS) // 1000, event, flush=True)


def report_matches(status: QoSSubscriptionMatchedInfo, endpoint: str) -> None:
    # One event may hold both kinds of change, or none: rmw_fastrtps can signal a change twice.
    if status.total_count_change > status.current_count_change:
        report(f"unmatched {status.current_count} {endpoint}")
    if status.total_count_change > 0:
        report(f"matched {status.current_count} {endpoint}")


def parse() -> tuple[argparse.Namespace, list[argparse.Namespace]]:
    """The options of the node, and those of each endpoint."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", nargs="?", choices=ROLES)
    parser.add_argument("--topic", default="Example", help="rt/TOPIC on the wire")
    parser.add_argument("--reliable", action="store_true")
    parser.add_argument("--deadline-us", type=int, default=0)
    parser.add_argument("--latency-us", type=int, default=0)
    parser.add_argument("--size", type=int, default=68)
    parser.add_argument("--keys", type=int, default=0)
    parser.add_argument("--keyed-type", action="store_true")
    parser.add_argument("--transient-local", action="store_true")
    parser.add_argument("--depth", type=int, default=1)
    parser.add_argument("--count", type=int)
    parser.add_argument("--address", type=IPv4Address, action="append")
    parser.add_argument("--domain", type=int, default=0)
    parser.add_argument("--super-client", action="store_true")
    parser.add_argument("--property", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--lease-ms", type=int, default=20_000)
    parser.add_argument("--interval-ms", type=int, default=100)
    words = sys.argv[1:]
    starts = [i for i, word in enumerate(words) if word in ROLES and words[i - 1 : i] != ["--topic"]]
    options = parser.parse_args([word for i, word in enumerate(words) if i not in starts])
    cuts = [0, *starts[1:], len(words)] if starts else []
    endpoints = [parser.parse_args(words[start:end]) for start, end in itertools.pairwise(cuts)]
    if not endpoints and not options.super_client:
        parser.error("there is no role")
    # Without a server, Fast DDS would fall back to multicast discovery.
    if not os.environ.get("ROS_DISCOVERY_SERVER"):
        parser.error("ROS_DISCOVERY_SERVER is not set")
    return options, endpoints


def xml_duration(micros: int) -> str:
    return f"<sec>{micros // 10**6}</sec><nanosec>{micros % 10**6 * 1000}</nanosec>"


def profiles(options: argparse.Namespace, endpoints: list[argparse.Namespace]) -> str:
    """What ROS 2 has no call for: UDP only, addresses, the lease, properties, the latency budget."""
    addresses = "".join(f"<address>{address}</address>" for address in options.address or ["127.0.0.1"])
    properties = "".join(
        f"<property><name>{key}</name><value>{value}</value><propagate>true</propagate></property>"
        for key, _, value in (escape(text).partition("=") for text in options.property)
    )
    policy = f"<propertiesPolicy><properties>{properties}</properties></propertiesPolicy>"
    budgets = "".join(
        f"""<{kind} profile_name={quoteattr("/" + topic)}>
          <qos><latencyBudget><duration>{xml_duration(micros)}</duration></latencyBudget></qos>
        </{kind}>"""
        for topic, micros in {own.topic: own.latency_us for own in endpoints if own.latency_us}.items()
        for kind in ["data_writer", "data_reader"]
    )
    return f"""<profiles xmlns="http://www.eprosima.com">
      <transport_descriptors><transport_descriptor>
        <transport_id>udp</transport_id><type>UDPv4</type>
        <interfaceWhiteList>{addresses}</interfaceWhiteList>
      </transport_descriptor></transport_descriptors>
      <participant profile_name="node" is_default_profile="true"><rtps>
        <userTransports><transport_id>udp</transport_id></userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
        <builtin><discovery_config>
          <leaseDuration>{xml_duration(options.lease_ms * 1000)}</leaseDuration>
          <leaseAnnouncement>{xml_duration(min(options.lease_ms // 4, 3000) * 1000)}</leaseAnnouncement>
        </discovery_config></builtin>
        {policy if properties else ""}
      </rtps></participant>
      {budgets}
    </profiles>"""


def qos(options: argparse.Namespace) -> QoSProfile:
    reliability = ReliabilityPolicy.RELIABLE if options.reliable else ReliabilityPolicy.BEST_EFFORT
    durability = DurabilityPolicy.TRANSIENT_LOCAL if options.transient_local else DurabilityPolicy.VOLATILE
    deadline = Duration(nanoseconds=options.deadline_us * 1000)
    return QoSProfile(depth=options.depth, reliability=reliability, durability=durability, deadline=deadline)


def text_of(count: int, length: int) -> str:
    return (string.ascii_lowercase * (length // 26 + 2))[count % 26 :][:length]


def sample_type(options: argparse.Namespace) -> type[String | KeyedString]:
    return KeyedString if options.keyed_type else String


def sample_of(count: int, options: argparse.Namespace) -> String | KeyedString:
    if not options.keys:
        return String(data="x" * (options.size - EMPTY_STRING_BYTES))
    sensor, rest = str(count % options.keys), f"{count} {text_of(count, options.size - READING_BYTES_WITHOUT_TEXT)}"
    return KeyedString(key=sensor, value=rest) if options.keyed_type else String(data=f"{sensor} {rest}")


def write(node: Node, options: argparse.Namespace) -> None:
    name = f"writer {options.topic}"
    events = PublisherEventCallbacks(matched=lambda status: report_matches(status, name))
    publisher = node.create_publisher(sample_type(options), options.topic, qos(options), event_callbacks=events)
    counts = itertools.count(1)

    def publish() -> None:
        count = next(counts)
        if options.count and count > options.count:
            timer.cancel()
            report(f"wrote {options.count}")
        else:
            publisher.publish(sample_of(count, options))

    timer = node.create_timer(options.interval_ms / 1000, publish)


def read(node: Node, options: argparse.Namespace) -> None:
    name, samples = f"reader {options.topic}", itertools.count(1)
    events = SubscriptionEventCallbacks(matched=lambda status: report_matches(status, name))

    def receive(sample: String | KeyedString) -> None:
        report(f"received {next(samples)} {name}")
        if options.keys:
            words = sample.data if isinstance(sample, String) else f"{sample.key} {sample.value}"
            sensor, count, text = words.split(" ")
            is_intact = text == text_of(int(count), len(text))
            report(f"reading {count} sensor {sensor} text {len(text)}" if is_intact else f"damaged reading {count}")

    node.create_subscription(sample_type(options), options.topic, receive, qos(options), event_callbacks=events)


def serve(node: Node, options: argparse.Namespace) -> None:
    requests = itertools.count(1)

    def answer(_request: ListParameters_Request, response: ListParameters_Response) -> ListParameters_Response:
        report(f"received {next(requests)} service {options.topic}")
        return response

    node.create_service(ListParameters, options.topic, answer)


def call(node: Node, options: argparse.Namespace) -> None:
    name, replies = f"client {options.topic}", itertools.count(1)
    client: Client[ListParameters_Request, ListParameters_Response] = node.create_client(ListParameters, options.topic)
    was_ready = False

    def ask() -> None:
        nonlocal was_ready
        if client.service_is_ready() != was_ready:
            was_ready = not was_ready
            report(f"matched 1 {name}" if was_ready else f"unmatched 0 {name}")
        if was_ready:
            reply = client.call_async(ListParameters_Request())
            reply.add_done_callback(lambda _: report(f"received {next(replies)} {name}"))

    node.create_timer(options.interval_ms / 1000, ask)


def watch_graph(node: Node) -> None:
    known: set[bytes] = set()

    def look() -> None:
        for topic, _ in node.get_topic_names_and_types():
            writers, readers = node.get_publishers_info_by_topic(topic), node.get_subscriptions_info_by_topic(topic)
            for role, endpoints in [("writer", writers), ("reader", readers)]:
                for endpoint in endpoints:
                    if endpoint.node_name != node.get_name() and bytes(endpoint.endpoint_gid) not in known:
                        known.add(bytes(endpoint.endpoint_gid))
                        report(f"discovered {role} {topic.removeprefix('/')}")

    node.create_timer(POLL_SECONDS, look)


def spin_until_stopped(node: Node, stopped: threading.Event) -> None:
    # A pipe that closes means that the parent has gone.
    parent = select.poll()
    parent.register(sys.stdin, select.POLLHUP)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stopped.is_set() and not parent.poll(0):
        executor.spin_once(POLL_SECONDS)


def main() -> None:
    options, endpoints = parse()
    stopped = threading.Event()
    for number in [signal.SIGTERM, signal.SIGINT]:
        signal.signal(number, lambda *_: stopped.set())
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        print(profiles(options, endpoints), file=file, flush=True)
        os.environ["FASTDDS_DEFAULT_PROFILES_FILE"] = file.name
        os.environ["RMW_IMPLEMENTATION"] = "rmw_fastrtps_cpp"
        os.environ["ROS_SUPER_CLIENT"] = str(int(options.super_client))
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            domain_id=options.domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        node = Node(f"app_{os.getpid()}")
    for endpoint in endpoints:
        {"writer": write, "reader": read, "service": serve, "client": call}[endpoint.role](node, endpoint)
    if options.super_client:
        watch_graph(node)
    report("started")
    spin_until_stopped(node, stopped)
    node.destroy_node()
    rclpy.shutdown()
    report("stopped")


if __name__ == "__main__":
    main()
