"""A stock SOME/IP application that offers one eventgroup over UDP, or subscribes to it.

It prints a line for each event, with the microseconds since its start:
  US started | US stopped
  US matched|unmatched PEERS offer|subscribe SERVICE
  US received EVENTS subscribe SERVICE
On SIGTERM, on SIGINT, or when a pipe on its standard input is closed, it sends StopOffer or
StopSubscribe and exits.
"""

import argparse
import asyncio
import select
import signal
import socket
import sys
import time
from ipaddress import IPv4Address

from someip import config, header, sd, service

START_NS = time.monotonic_ns()
MAJOR_VERSION = 1
EVENT = 1
POLL_SECONDS = 0.05

Address = tuple[str, int] | tuple[str, int, int, int]


def report(event: str) -> None:
    print((time.monotonic_ns() - START_NS) // 1000, event, flush=True)


def number(text: str) -> int:
    value = int(text, 0)
    if not 0 <= value <= 0xFFFF:
        raise ValueError(text)
    return value


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("role", choices=["offer", "subscribe"])
    parser.add_argument("--service", type=number, default=0x1234, help="(0x1234)")
    parser.add_argument("--instance", type=number, default=1, help="(1)")
    parser.add_argument("--eventgroup", type=number, default=1, help="(1)")
    parser.add_argument("--address", type=IPv4Address, default="127.0.0.1", help="(127.0.0.1)")
    parser.add_argument("--port", type=number, default=0, help="where events leave or arrive (any)")
    parser.add_argument("--group", type=IPv4Address, default="224.224.224.245", help="of discovery (224.224.224.245)")
    parser.add_argument("--ttl", type=number, default=3, help="seconds that an offer or a subscription holds (3)")
    parser.add_argument("--size", type=number, default=64, help="bytes of an event's payload (64)")
    parser.add_argument("--interval-ms", type=number, default=100, help="between events (100)")
    options = parser.parse_args()
    if options.ttl == 0 or not options.group.is_multicast:
        parser.error("--ttl must not be 0, and --group must be a multicast address")
    return options


async def offer(discovery: sd.ServiceDiscoveryProtocol, options: argparse.Namespace) -> None:
    name = f"offer {options.service:#06x}"

    class Service(service.SimpleService):
        service_id = options.service
        version_major = MAJOR_VERSION
        version_minor = 0

    class Eventgroup(service.SimpleEventgroup):
        def subscribe(self, endpoint: header.EndpointOption[IPv4Address]) -> None:
            super().subscribe(endpoint)
            report(f"matched {len(self.subscribed_endpoints)} {name}")

        def unsubscribe(self, endpoint: header.EndpointOption[IPv4Address]) -> None:
            super().unsubscribe(endpoint)
            report(f"unmatched {len(self.subscribed_endpoints)} {name}")

    _, offered = await Service.create_unicast_endpoint(options.instance, local_addr=(str(options.address), options.port))
    events = Eventgroup(offered, options.eventgroup, options.interval_ms / 1000)
    events.values[EVENT] = bytes(options.size)
    offered.register_eventgroup(events)
    offered.start_announce(discovery.announcer)


class Subscriber(sd.SOMEIPDatagramProtocol, sd.ClientServiceListener):
    def __init__(self, service_id: int) -> None:
        super().__init__()
        self.name = f"subscribe {service_id:#06x}"
        self.events = 0
        self.offers: set[Address] = set()

    def message_received(self, someip_message: header.SOMEIPHeader, addr: Address, multicast: bool) -> None:
        self.events += 1
        report(f"received {self.events} {self.name}")

    def service_offered(self, service: config.Service, source: Address) -> None:
        self.offers.add(source)
        report(f"matched {len(self.offers)} {self.name}")

    def service_stopped(self, service: config.Service, source: Address) -> None:
        self.offers.discard(source)
        report(f"unmatched {len(self.offers)} {self.name}")


async def subscribe(discovery: sd.ServiceDiscoveryProtocol, options: argparse.Namespace) -> None:
    transport, subscriber = await Subscriber.create_unicast_endpoint(
        options.service, local_addr=(str(options.address), options.port)
    )
    local = transport.get_extra_info("sockname")
    events = config.Eventgroup(
        options.service, options.instance, MAJOR_VERSION, options.eventgroup, local, header.L4Protocols.UDP
    )
    discovery.discovery.watch_service(config.Service(options.service, options.instance, MAJOR_VERSION), subscriber)
    discovery.discovery.find_subscribe_eventgroup(events)


async def main(options: argparse.Namespace) -> None:
    stopped = asyncio.Event()
    for stop in [signal.SIGTERM, signal.SIGINT]:
        asyncio.get_running_loop().add_signal_handler(stop, stopped.set)
    *_, discovery = await sd.ServiceDiscoveryProtocol.create_endpoints(
        socket.AF_INET, str(options.address), str(options.group)
    )
    timings = discovery.timings
    timings.INITIAL_DELAY_MAX = 0.01
    timings.ANNOUNCE_TTL = timings.SUBSCRIBE_TTL = options.ttl
    timings.CYCLIC_OFFER_DELAY = timings.SUBSCRIBE_REFRESH_INTERVAL = min(options.ttl / 3, 1)
    await (offer if options.role == "offer" else subscribe)(discovery, options)
    discovery.start()
    report("started")
    # A pipe that closes means that the parent has gone.
    parent = select.poll()
    parent.register(sys.stdin, select.POLLHUP)
    while not stopped.is_set() and not parent.poll(0):
        await asyncio.sleep(POLL_SECONDS)
    discovery.stop()
    # The library sends its farewells from timers.
    await asyncio.sleep(20 * timings.SEND_COLLECTION_TIMEOUT)
    report("stopped")


if __name__ == "__main__":
    asyncio.run(main(parse()))
