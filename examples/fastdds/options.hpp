// The command line of the Fast DDS and Cyclone DDS applications.

#pragma once

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

constexpr const char* usage = R"(usage: ROS_DISCOVERY_SERVER=IP:PORT[;IP:PORT]... APP (writer|reader [OPTION]...)...
Each 'writer' or 'reader' starts an endpoint, and the options after it are its own:
  --topic NAME           (Example)
  --type NAME            (the topic's name and '_Blob')
  --reliable             (best effort)
  --deadline-us N        a writer's deadline is the period of its flows (infinite)
  --latency-us N         a reader's latency budget is the bound of its flows (0)
  --size BYTES           of the serialized sample, with its 4-byte header (68)
  --keys N               samples are the Readings of reading.hpp, from N sensors in turn (all zeros)
  --text BYTES           Readings with a text of that length, of a type that announces 268 bytes, as unbounded ones do
  --transient-local      (volatile)
  --depth N              of the history (1)
  --count N              a writer stops after N samples
  --heartbeat-ms N       between the HEARTBEATs of a reliable writer (3000) *
  --user-data TEXT       hints, such as 'tsn.priority=7;'
  --partition NAME       may be repeated
  --later                it is created on SIGUSR1
  --later-deadline-us N  replaces the deadline on SIGUSR1 *
  --later-partition NAME replaces the partitions on SIGUSR1; may be repeated *
  --port PORT            where it receives (the participant's port, from 7411 on) *
  --multicast IP:PORT    a group in which it receives *
These are the participant's, and may come anywhere:
  --address IP           it announces and uses no other; may be repeated (127.0.0.1)
  --domain N             (0)
  --prefix HEX.HEX...    the 12 bytes of its GUID prefix (random) *
  --simple               multicast discovery, without a server
  --super-client         asks the server for every endpoint, and reports them *
  --property KEY=VALUE   a propagated property; may be repeated *
  --lease-ms N           (20000)
  --announce-ms N        between its signs of life (a quarter of the lease, at most 3000)
  --interval-ms N        between the samples of each writer (100)
  --burst N              the samples that each writer sends together (1)
  --max-datagram BYTES   larger samples go as RTPS fragments; 2.9 also receives no more (65500) *
* Only with Fast DDS.
It prints a line for each event, with the microseconds since its start:
  US started | US changed | US stopped
  US matched|unmatched PEERS writer|reader TOPIC
  US received SAMPLES reader TOPIC
  US reading COUNT sensor N text BYTES | US damaged reading COUNT
  US aged COUNT MICROSECONDS, from the write of that reading *
  US wrote SAMPLES
  US discovered writer|reader TOPIC
It exits on SIGTERM, on SIGINT, or when a pipe on its standard input is closed.
)";

constexpr uint32_t encapsulation_bytes = 4;
// Of a Reading, with the encapsulation header and the zero that ends the text.
constexpr uint32_t reading_bytes_without_text = 29;
// What fastddsgen announces for a structure with an unbounded string.
constexpr uint32_t unbounded_bytes = 268;

struct Group {
    std::string address;
    uint32_t port = 0;
};

struct EndpointOptions {
    bool writer = false;
    std::string topic = "Example";
    std::string type;
    bool reliable = false;
    uint32_t deadline_us = 0;
    uint32_t latency_us = 0;
    uint32_t size = 68;
    uint32_t keys = 0;
    std::optional<uint32_t> text;
    bool later = false;
    bool transient_local = false;
    uint32_t depth = 1;
    uint32_t heartbeat_ms = 0;
    uint32_t count = UINT32_MAX;
    std::string user_data;
    std::vector<std::string> partitions;
    uint32_t later_deadline_us = 0;
    std::vector<std::string> later_partitions;
    uint32_t port = 0;
    std::optional<Group> multicast;
};

struct Options {
    std::string servers;
    std::vector<std::string> addresses;
    uint32_t domain = 0;
    std::string prefix;
    bool simple = false;
    bool super_client = false;
    std::vector<std::pair<std::string, std::string>> properties;
    uint32_t lease_ms = 20'000;
    uint32_t announce_ms = 0;
    uint32_t interval_ms = 100;
    uint32_t burst = 1;
    std::optional<uint32_t> max_datagram;
    std::vector<EndpointOptions> endpoints;
};

inline uint32_t number(const std::string& flag, const std::string& text, uint32_t least, uint32_t most = INT32_MAX) {
    uint32_t value = 0;
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data(), end, value);
    if (error != std::errc() || stop != end || value < least || value > most) {
        throw std::invalid_argument(flag + ": '" + text + "' is not a number from " + std::to_string(least) +
                                    " to " + std::to_string(most));
    }
    return value;
}

inline std::pair<std::string, std::string> halves(const std::string& flag, const std::string& text, char separator) {
    const size_t at = text.find(separator);
    if (at == std::string::npos) throw std::invalid_argument(flag + ": '" + text + "' has no '" + separator + "'");
    return {text.substr(0, at), text.substr(at + 1)};
}

// In host byte order.
inline in_addr_t ipv4(const std::string& flag, const std::string& text) {
    in_addr address{};
    if (inet_pton(AF_INET, text.c_str(), &address) != 1 || address.s_addr == INADDR_ANY) {
        throw std::invalid_argument(flag + ": '" + text + "' is not an IPv4 address of a host or a group");
    }
    return ntohl(address.s_addr);
}

inline Group group(const std::string& flag, const std::string& text) {
    const auto [address, port] = halves(flag, text, ':');
    if (!IN_MULTICAST(ipv4(flag, address))) throw std::invalid_argument(flag + ": '" + address + "' is no group");
    return {address, number(flag, port, 1, UINT16_MAX)};
}

inline EndpointOptions& last_endpoint(Options& options, const std::string& flag) {
    if (options.endpoints.empty()) throw std::invalid_argument(flag + ": 'writer' or 'reader' must come first");
    return options.endpoints.back();
}

inline void set_endpoint_option(Options& options, const std::string& flag, const std::string& value) {
    const auto endpoint = [&]() -> EndpointOptions& { return last_endpoint(options, flag); };
    if (flag == "--topic") endpoint().topic = value;
    else if (flag == "--type") endpoint().type = value;
    else if (flag == "--deadline-us") endpoint().deadline_us = number(flag, value, 1);
    else if (flag == "--latency-us") endpoint().latency_us = number(flag, value, 0);
    else if (flag == "--size") endpoint().size = number(flag, value, 2 * encapsulation_bytes, 16 << 20);
    else if (flag == "--keys") endpoint().keys = number(flag, value, 1);
    else if (flag == "--text") endpoint().text = number(flag, value, 0, 16 << 20);
    else if (flag == "--depth") endpoint().depth = number(flag, value, 1, 400);
    else if (flag == "--heartbeat-ms") endpoint().heartbeat_ms = number(flag, value, 1);
    else if (flag == "--count") endpoint().count = number(flag, value, 1);
    else if (flag == "--user-data") endpoint().user_data = value;
    else if (flag == "--partition") endpoint().partitions.push_back(value);
    else if (flag == "--later-deadline-us") endpoint().later_deadline_us = number(flag, value, 1);
    else if (flag == "--later-partition") endpoint().later_partitions.push_back(value);
    else if (flag == "--port") endpoint().port = number(flag, value, 1, UINT16_MAX);
    else if (flag == "--multicast") endpoint().multicast = group(flag, value);
    else throw std::invalid_argument(flag + ": no such option");
}

inline void set_option(Options& options, const std::string& flag, const std::string& value) {
    if (flag == "--address") options.addresses.push_back(value);
    else if (flag == "--domain") options.domain = number(flag, value, 0, 232);
    else if (flag == "--prefix") options.prefix = value;
    else if (flag == "--property") options.properties.push_back(halves(flag, value, '='));
    else if (flag == "--lease-ms") options.lease_ms = number(flag, value, 100);
    else if (flag == "--announce-ms") options.announce_ms = number(flag, value, 1);
    else if (flag == "--interval-ms") options.interval_ms = number(flag, value, 1);
    else if (flag == "--burst") options.burst = number(flag, value, 1, 400);
    else if (flag == "--max-datagram") options.max_datagram = number(flag, value, 1400, 65'500);
    else set_endpoint_option(options, flag, value);
}

inline void fill_defaults(Options& options) {
    if (options.addresses.empty()) options.addresses.emplace_back("127.0.0.1");
    if (options.announce_ms == 0) options.announce_ms = std::min(options.lease_ms / 4, 3000U);
    for (EndpointOptions& endpoint : options.endpoints) {
        if (endpoint.text) {
            endpoint.size = *endpoint.text + reading_bytes_without_text;
            endpoint.keys = std::max(endpoint.keys, 1U);
        }
        // A participant has one type of each name, and its topics may differ in size.
        if (endpoint.type.empty()) endpoint.type = endpoint.topic + (endpoint.keys > 0 ? "_Reading" : "_Blob");
    }
    const char* servers = std::getenv("ROS_DISCOVERY_SERVER");
    if (servers != nullptr && !options.simple) options.servers = servers;
}

inline Options parse(const std::vector<std::string>& words) {
    Options options;
    for (size_t i = 0; i < words.size(); ++i) {
        const std::string& word = words[i];
        if (word == "writer" || word == "reader") options.endpoints.emplace_back().writer = word == "writer";
        else if (word == "--reliable") last_endpoint(options, word).reliable = true;
        else if (word == "--transient-local") last_endpoint(options, word).transient_local = true;
        else if (word == "--later") last_endpoint(options, word).later = true;
        else if (word == "--simple") options.simple = true;
        else if (word == "--super-client") options.super_client = true;
        else if (++i < words.size()) set_option(options, word, words[i]);
        else throw std::invalid_argument(word + ": no such option, or its value is missing");
    }
    fill_defaults(options);
    for (const std::string& address : options.addresses) ipv4("--address", address);
    if (options.endpoints.empty() && !options.super_client) {
        throw std::invalid_argument("there is no writer and no reader");
    }
    if (options.simple && options.super_client) throw std::invalid_argument("a super client needs a server");
    // Without a server, the stacks would fall back to multicast discovery.
    if (options.servers.empty() && !options.simple) throw std::invalid_argument("ROS_DISCOVERY_SERVER is not set");
    return options;
}
