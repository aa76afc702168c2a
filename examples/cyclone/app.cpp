// A stock Cyclone DDS participant whose only peers are the servers in ROS_DISCOVERY_SERVER.
// `make peers` builds it for Cyclone DDS 0.10 and 11. Its command line is that of the Fast DDS application.

#include <deque>
#include <memory>
#include <sstream>

#include <dds/dds.h>

#include "../fastdds/options.hpp"
#include "../fastdds/process.hpp"
#include "../fastdds/reading.hpp"

namespace {

constexpr dds_duration_t nanos_per_micro = 1000;
constexpr dds_duration_t longest_write = 100'000 * nanos_per_micro;

void refuse_fast_dds_options(const Options& options) {
    bool found = options.super_client || !options.properties.empty() || options.max_datagram;
    for (const EndpointOptions& endpoint : options.endpoints) {
        found = found || endpoint.later_deadline_us > 0 || !endpoint.later_partitions.empty() || endpoint.port > 0 ||
                endpoint.multicast || endpoint.heartbeat_ms > 0;
    }
    if (found) throw std::invalid_argument("the options marked * need Fast DDS");
}

std::string configuration(const Options& options) {
    std::ostringstream xml;
    xml << "<General><AllowMulticast>" << (options.simple ? "spdp" : "false") << "</AllowMulticast><Interfaces>";
    for (const std::string& address : options.addresses) xml << "<NetworkInterface address='" << address << "'/>";
    // With a participant index, version 11 would also look for peers on its own host.
    xml << "</Interfaces></General><Discovery><ParticipantIndex>none</ParticipantIndex>"
        << "<LeaseDuration>" << options.lease_ms << "ms</LeaseDuration>"
        << "<SPDPInterval>" << options.announce_ms << "ms</SPDPInterval><Peers>";
    std::istringstream servers(options.servers);
    for (std::string server; std::getline(servers, server, ';');) {
        if (!server.empty()) xml << "<Peer address='" << server << "'/>";
    }
    xml << "</Peers></Discovery>";
    return xml.str();
}

dds_entity_t created(dds_entity_t entity, const std::string& what) {
    if (entity < 0) throw std::runtime_error("Cyclone could not create the " + what + ": " + dds_strretcode(entity));
    return entity;
}

using Qos = std::unique_ptr<dds_qos_t, decltype(&dds_delete_qos)>;
using Listener = std::unique_ptr<dds_listener_t, decltype(&dds_delete_listener)>;

Qos endpoint_qos(const EndpointOptions& options) {
    Qos qos(dds_create_qos(), dds_delete_qos);
    const auto reliability = options.reliable ? DDS_RELIABILITY_RELIABLE : DDS_RELIABILITY_BEST_EFFORT;
    dds_qset_reliability(qos.get(), reliability, longest_write);
    const auto depth = static_cast<int32_t>(options.depth);
    dds_qset_history(qos.get(), DDS_HISTORY_KEEP_LAST, depth);
    dds_qset_durability(qos.get(), options.transient_local ? DDS_DURABILITY_TRANSIENT_LOCAL : DDS_DURABILITY_VOLATILE);
    // Cyclone keeps what this policy says for late joiners, whatever the history's depth.
    dds_qset_durability_service(qos.get(), 0, DDS_HISTORY_KEEP_LAST, depth, -1, -1, -1);
    if (options.deadline_us > 0) dds_qset_deadline(qos.get(), options.deadline_us * nanos_per_micro);
    dds_qset_latency_budget(qos.get(), options.latency_us * nanos_per_micro);
    dds_qset_userdata(qos.get(), options.user_data.data(), options.user_data.size());
    return qos;
}

Qos group_qos(const EndpointOptions& options) {
    Qos qos(dds_create_qos(), dds_delete_qos);
    std::vector<const char*> names;
    names.reserve(options.partitions.size());
    for (const std::string& name : options.partitions) names.push_back(name.c_str());
    dds_qset_partition(qos.get(), names.size(), names.data());
    return qos;
}

// A Reading as Cyclone's C binding lays it out.
struct Native {
    uint32_t sensor;
    double value;
    uint32_t count;
    char* text;
};

dds_entity_t create_topic_of_readings(const EndpointOptions& options, dds_entity_t participant) {
    constexpr uint32_t member = DDS_OP_ADR;
    constexpr uint32_t four_bytes = member | uint32_t{DDS_OP_TYPE_4BY};
    static const std::array<uint32_t, 11> layout{
        four_bytes | DDS_OP_FLAG_KEY | DDS_OP_FLAG_MU, offsetof(Native, sensor),
        member | uint32_t{DDS_OP_TYPE_8BY} | DDS_OP_FLAG_FP, offsetof(Native, value),
        four_bytes, offsetof(Native, count),
        member | uint32_t{DDS_OP_TYPE_STR}, offsetof(Native, text),
        DDS_OP_RTS,
        uint32_t{DDS_OP_KOF} | 1U, 0};
    static const dds_key_descriptor_t key{"sensor", 9, 0};
    const dds_topic_descriptor_t type{sizeof(Native), alignof(Native), DDS_TOPIC_FIXED_KEY | DDS_TOPIC_FIXED_KEY_XCDR2,
                                      1, options.type.c_str(), &key, 5, layout.data(), "", {}, {}, 0};
    return created(dds_create_topic(participant, &type, options.topic.c_str(), nullptr, nullptr), "topic");
}

// Cyclone calls back with its address, so it must not move.
class Endpoint {
public:
    Endpoint(const EndpointOptions& options, dds_entity_t participant)
        : name_((options.writer ? "writer " : "reader ") + options.topic),
          // A reader looks at the first octet only, so it takes samples of any size.
          sample_(options.writer ? options.size - encapsulation_bytes : 1),
          sensors_(options),
          has_readings_(options.keys > 0) {
        const dds_entity_t topic =
            has_readings_ ? create_topic_of_readings(options, participant) : create_topic(options, participant);
        const Listener listener(dds_create_listener(this), dds_delete_listener);
        const Qos qos = endpoint_qos(options);
        if (options.writer) {
            dds_lset_publication_matched(listener.get(), on_matched<dds_publication_matched_status_t>);
            const auto group = created(dds_create_publisher(participant, group_qos(options).get(), nullptr), "publisher");
            writer_ = created(dds_create_writer(group, topic, qos.get(), listener.get()), "writer");
        } else {
            dds_lset_subscription_matched(listener.get(), on_matched<dds_subscription_matched_status_t>);
            dds_lset_data_available(listener.get(), has_readings_ ? on_readings : on_data);
            const auto group = created(dds_create_subscriber(participant, group_qos(options).get(), nullptr), "subscriber");
            created(dds_create_reader(group, topic, qos.get(), listener.get()), "reader");
        }
    }

    void write() {
        std::optional<Reading> reading = writer_ > 0 ? sensors_.next() : std::nullopt;
        if (!reading) return;
        const Native native{reading->sensor, reading->value, reading->count, reading->text.data()};
        dds_write(writer_, has_readings_ ? static_cast<const void*>(&native) : sample_.data());
    }

private:
    // The type is a structure with one array of octets.
    [[nodiscard]] dds_entity_t create_topic(const EndpointOptions& options, dds_entity_t participant) const {
        const auto size = static_cast<uint32_t>(sample_.size());
        const uint32_t octets = uint32_t{DDS_OP_ADR} | uint32_t{DDS_OP_TYPE_ARR} | uint32_t{DDS_OP_SUBTYPE_1BY};
        const std::array<uint32_t, 4> layout{octets, 0, size, DDS_OP_RTS};
        const dds_topic_descriptor_t type{size, 1, 0, 0, options.type.c_str(), nullptr, 2, layout.data(), "", {}, {}, 0};
        return created(dds_create_topic(participant, &type, options.topic.c_str(), nullptr, nullptr), "topic");
    }

    template <typename Status>
    static void on_matched(dds_entity_t /*entity*/, const Status status, void* self) {
        report_match(status.current_count_change, status.current_count, static_cast<Endpoint*>(self)->name_);
    }

    static void on_data(dds_entity_t reader, void* self) {
        auto& endpoint = *static_cast<Endpoint*>(self);
        void* sample = endpoint.sample_.data();
        dds_sample_info_t info;
        while (dds_take(reader, &sample, &info, 1, 1) > 0) {
            if (info.valid_data) report("received " + std::to_string(++endpoint.received_) + ' ' + endpoint.name_);
        }
    }

    static void on_readings(dds_entity_t reader, void* /*self*/) {
        dds_sample_info_t info;
        for (void* loan = nullptr; dds_take(reader, &loan, &info, 1, 1) > 0; loan = nullptr) {
            const Native& native = *static_cast<Native*>(loan);
            if (info.valid_data) report_reading({native.sensor, native.value, native.count, native.text}, true);
            dds_return_loan(reader, &loan, 1);
        }
    }

    std::string name_;
    std::vector<uint8_t> sample_;
    Sensors sensors_;
    bool has_readings_;
    dds_entity_t writer_ = 0;
    uint64_t received_ = 0;
};

void run(const Options& options) {
    refuse_fast_dds_options(options);
    const Pace pace(options);
    std::deque<Endpoint> endpoints;
    const dds_entity_t domain = created(dds_create_domain(options.domain, configuration(options).c_str()), "domain");
    // Deleting the domain is what tells the peers of a clean exit.
    const auto leave = [](const dds_entity_t* entity) { dds_delete(*entity); };
    const std::unique_ptr<const dds_entity_t, decltype(leave)> leaving(&domain, leave);
    const dds_entity_t participant = created(dds_create_participant(options.domain, nullptr, nullptr), "participant");
    const auto create = [&](bool later) {
        for (const EndpointOptions& endpoint : options.endpoints) {
            if (endpoint.later == later) endpoints.emplace_back(endpoint, participant);
        }
    };
    create(false);
    report("started");
    for (Next next = pace.wait(); next != Next::stop; next = pace.wait()) {
        if (next == Next::change && endpoints.size() < options.endpoints.size()) create(true);
        for (uint32_t i = 0; i < options.burst; ++i) {
            for (Endpoint& endpoint : endpoints) endpoint.write();
        }
    }
}

}  // namespace

int main(int argc, char** argv) { return exit_status(run, argc, argv); }
