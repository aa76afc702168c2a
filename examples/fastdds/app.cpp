// A stock Fast DDS participant whose writers and readers find their peers through ROS_DISCOVERY_SERVER.
// `make peers` builds it for Fast DDS 2.9, 2.14 and 3.2. options.hpp has its command line.

#include <sys/syscall.h>

#include <functional>
#include <map>
#include <memory>
#include <sstream>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>

#include "options.hpp"
#include "process.hpp"
#include "reading.hpp"
#include "versions.hpp"

namespace {

constexpr int64_t micros_per_second = 1'000'000;
constexpr const char* discovery_group = "239.255.0.1";

Duration_t duration(int64_t micros) {
    return {static_cast<int32_t>(micros / micros_per_second), static_cast<uint32_t>(micros % micros_per_second * 1000)};
}

// An array of octets. Only its size matters to the network, so samples are all zeros.
struct Blob {
    using Sample = Reading;
    static constexpr bool has_key = false;

    static bool write(const Reading& /*sample*/, rtps::SerializedPayload_t& payload, uint32_t size) {
        std::memset(payload.data, 0, size);
        payload.data[1] = CDR_LE;
        payload.encapsulation = CDR_LE;
        payload.length = size;
        return true;
    }
    static bool read(rtps::SerializedPayload_t& /*payload*/, Reading& /*sample*/) { return true; }
    static bool key(const Reading& /*sample*/, rtps::InstanceHandle_t& /*key*/) { return false; }
};

struct Readings {
    using Sample = Reading;
    static constexpr bool has_key = true;

    static bool write(const Reading& sample, rtps::SerializedPayload_t& payload, uint32_t size) {
        payload.encapsulation = CDR_LE;
        payload.length = with_cdr(payload, size, [&](auto& cdr) {
            cdr.serialize_encapsulation() << sample.sensor << sample.value << sample.count << sample.text;
        });
        return payload.length > 0;
    }
    static bool read(rtps::SerializedPayload_t& payload, Reading& sample) {
        return with_cdr(payload, payload.length, [&](auto& cdr) {
                   cdr.read_encapsulation() >> sample.sensor >> sample.value >> sample.count >> sample.text;
               }) > 0;
    }
    static bool key(const Reading& sample, rtps::InstanceHandle_t& key) {
        for (uint32_t i = 0; i < 16; ++i) key.value[i] = i < 4 ? sample.sensor >> (24 - 8 * i) & 0xff : 0;
        return true;
    }
};

class Events : public DiscoveryListener {
public:
    explicit Events(bool reports_discovery) : reports_discovery_(reports_discovery) {}

    void on_publication_matched(fdds::DataWriter* writer, const fdds::PublicationMatchedStatus& status) override {
        report_match(status.current_count_change, status.current_count, "writer " + writer->get_topic()->get_name());
    }

    void on_subscription_matched(fdds::DataReader* reader, const fdds::SubscriptionMatchedStatus& status) override {
        const std::string topic = reader->get_topicdescription()->get_name();
        report_match(status.current_count_change, status.current_count, "reader " + topic);
    }

    void on_data_available(fdds::DataReader* reader) override {
        Reading sample;
        fdds::SampleInfo info;
        while (reader->take_next_sample(&sample, &info) == ok) {
            if (!info.valid_data) continue;
            const std::lock_guard lock(mutex_);
            const std::string count = std::to_string(++received_[reader]);
            report("received " + count + " reader " + reader->get_topicdescription()->get_name());
            if (sample.count == 0) continue;
            const std::chrono::nanoseconds written(info.source_timestamp.to_ns());
            const auto age = std::chrono::system_clock::now().time_since_epoch() - written;
            report("aged " + std::to_string(sample.count) + ' ' + std::to_string(age / std::chrono::microseconds(1)));
            rtps::InstanceHandle_t key;
            report_reading(sample, Readings::key(sample, key) && key == info.instance_handle);
        }
    }

private:
    void discovered(const fdds::DomainParticipant& own, const rtps::GUID_t& guid, const std::string& name) override {
        if (reports_discovery_ && guid.guidPrefix != own.guid().guidPrefix) report("discovered " + name);
    }

    bool reports_discovery_;
    std::mutex mutex_;
    std::map<const fdds::DataReader*, uint64_t> received_;
};

rtps::Locator_t locator(const std::string& address, uint32_t port) {
    rtps::Locator_t result(port);
    rtps::IPLocator::setIPv4(result, address);
    return result;
}

// Set before Fast DDS opens a socket; see bind() below.
in_addr_t loopback_alias = INADDR_ANY;

void use_only_addresses(const Options& options, fdds::DomainParticipantQos& qos) {
    auto udp = std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>();
    if (options.max_datagram) limit_datagrams(qos, *udp, *options.max_datagram);
    for (const std::string& address : options.addresses) {
        const in_addr_t number = ipv4("--address", address);
        if (number >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET) loopback_alias = htonl(number);
        else udp->interfaceWhiteList.push_back(address);
        // With unicast locators given, Fast DDS adds no multicast ones. It replaces port 0 with its default.
        qos.wire_protocol().builtin.metatrafficUnicastLocatorList.push_back(locator(address, 0));
        qos.wire_protocol().default_unicast_locator_list.push_back(locator(address, 0));
    }
    const bool joins_group = std::any_of(options.endpoints.begin(), options.endpoints.end(),
                                         [](const EndpointOptions& endpoint) { return endpoint.multicast; });
    if (loopback_alias != INADDR_ANY && (options.addresses.size() > 1 || options.simple || joins_group)) {
        throw std::invalid_argument("a loopback address allows neither multicast nor a second address");
    }
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports.push_back(udp);
}

fdds::DomainParticipantQos participant_qos(const Options& options) {
    fdds::DomainParticipantQos qos;
    use_only_addresses(options, qos);
    if (!options.prefix.empty() && !(std::istringstream(options.prefix) >> qos.wire_protocol().prefix)) {
        throw std::invalid_argument("--prefix: '" + options.prefix + "' is not 12 hexadecimal bytes with dots");
    }
    auto& builtin = qos.wire_protocol().builtin;
    builtin.discovery_config.leaseDuration = duration(int64_t{options.lease_ms} * 1000);
    builtin.discovery_config.leaseDuration_announcementperiod = duration(int64_t{options.announce_ms} * 1000);
    if (options.super_client) become_super_client(qos, options.servers);
    if (options.simple) {
        unsetenv("ROS_DISCOVERY_SERVER");
        builtin.metatrafficMulticastLocatorList.push_back(locator(discovery_group, 0));
    }
    for (const auto& [key, value] : options.properties) {
        qos.properties().properties().emplace_back(key, value).propagate(true);
    }
    return qos;
}

template <typename Qos>
Qos endpoint_qos(const EndpointOptions& options, const std::vector<std::string>& addresses) {
    Qos qos;
    for (const std::string& address : addresses) {
        if (options.port > 0) qos.endpoint().unicast_locator_list.push_back(locator(address, options.port));
    }
    if (const auto& group = options.multicast) {
        qos.endpoint().multicast_locator_list.push_back(locator(group->address, group->port));
    }
    qos.reliability().kind = options.reliable ? fdds::RELIABLE_RELIABILITY_QOS : fdds::BEST_EFFORT_RELIABILITY_QOS;
    qos.durability().kind = options.transient_local ? fdds::TRANSIENT_LOCAL_DURABILITY_QOS : fdds::VOLATILE_DURABILITY_QOS;
    qos.history().depth = static_cast<int32_t>(options.depth);
    if (options.deadline_us > 0) qos.deadline().period = duration(options.deadline_us);
    qos.latency_budget().duration = duration(options.latency_us);
    qos.user_data().data_vec({options.user_data.begin(), options.user_data.end()});
    qos.data_sharing().off();
    // A reader then takes samples of any size, whatever its own --size.
    qos.endpoint().history_memory_policy = rtps::PREALLOCATED_WITH_REALLOC_MEMORY_MODE;
    return qos;
}

template <typename Qos>
Qos in_partitions(Qos qos, const std::vector<std::string>& names) {
    qos.partition().clear();
    for (const std::string& name : names) qos.partition().push_back(name.c_str());
    return qos;
}

template <typename Group, typename Endpoint>
void change_qos(const EndpointOptions& options, Group& group, Endpoint& endpoint) {
    if (!options.later_partitions.empty() &&
        group.set_qos(in_partitions(group.get_qos(), options.later_partitions)) != ok) {
        throw std::runtime_error("Fast DDS refused the later partitions");
    }
    if (options.later_deadline_us == 0) return;
    auto qos = endpoint.get_qos();
    qos.deadline().period = duration(options.later_deadline_us);
    if (endpoint.set_qos(qos) != ok) throw std::runtime_error("Fast DDS refused the later deadline");
}

template <typename Entity>
Entity* created(Entity* entity, const std::string& what) {
    if (entity == nullptr) throw std::runtime_error("Fast DDS could not create the " + what);
    return entity;
}

fdds::Topic* topic_of(const EndpointOptions& options, fdds::DomainParticipant& participant) {
    if (auto* known = participant.lookup_topicdescription(options.topic)) return dynamic_cast<fdds::Topic*>(known);
    const uint32_t announced = options.text ? unbounded_bytes : options.size;
    const fdds::TypeSupport type = options.keys > 0
                                       ? fdds::TypeSupport(new Type<Readings>(options.type, options.size, announced))
                                       : fdds::TypeSupport(new Type<Blob>(options.type, options.size, announced));
    type.register_type(&participant);
    return created(participant.create_topic(options.topic, type.get_type_name(), fdds::TopicQos()), "topic");
}

struct Endpoints {
    std::vector<std::pair<fdds::DataWriter*, Sensors>> writers;
    std::vector<std::function<void()>> changes;
};

void create_endpoints(const Options& options, bool later, fdds::DomainParticipant& participant, Endpoints& endpoints) {
    // Empty masks leave every event to the participant's listener.
    const fdds::StatusMask none = fdds::StatusMask::none();
    for (const EndpointOptions& endpoint : options.endpoints) {
        if (endpoint.later != later) continue;
        fdds::Topic* topic = topic_of(endpoint, participant);
        if (endpoint.writer) {
            const auto group_qos = in_partitions(fdds::PublisherQos(), endpoint.partitions);
            auto* group = created(participant.create_publisher(group_qos, nullptr, none), "publisher");
            auto qos = endpoint_qos<fdds::DataWriterQos>(endpoint, options.addresses);
            if (endpoint.heartbeat_ms > 0) heartbeat_of(qos) = duration(int64_t{endpoint.heartbeat_ms} * 1000);
            auto* writer = created(group->create_datawriter(topic, qos), "writer");
            endpoints.writers.emplace_back(writer, endpoint);
            endpoints.changes.emplace_back([&endpoint, group, writer] { change_qos(endpoint, *group, *writer); });
        } else {
            const auto group_qos = in_partitions(fdds::SubscriberQos(), endpoint.partitions);
            auto* group = created(participant.create_subscriber(group_qos, nullptr, none), "subscriber");
            const auto qos = endpoint_qos<fdds::DataReaderQos>(endpoint, options.addresses);
            auto* reader = created(group->create_datareader(topic, qos), "reader");
            endpoints.changes.emplace_back([&endpoint, group, reader] { change_qos(endpoint, *group, *reader); });
        }
    }
}

void run(const Options& options) {
    const Pace pace(options);
    Events events(options.super_client);
    auto* factory = fdds::DomainParticipantFactory::get_instance();
    // Deleting the participant is what tells the server of a clean exit.
    const auto leave = [factory](fdds::DomainParticipant* participant) {
        participant->delete_contained_entities();
        factory->delete_participant(participant);
    };
    fdds::StatusMask heard = fdds::StatusMask::publication_matched();
    heard << fdds::StatusMask::subscription_matched() << fdds::StatusMask::data_available();
    const fdds::DomainParticipantQos qos = participant_qos(options);
    const std::unique_ptr<fdds::DomainParticipant, decltype(leave)> participant(
        created(factory->create_participant(options.domain, qos, &events, heard), "participant"), leave);
    Endpoints endpoints;
    create_endpoints(options, false, *participant, endpoints);
    bool has_changed = false;
    report("started");
    for (Next next = pace.wait(); next != Next::stop; next = pace.wait()) {
        if (next == Next::change) {
            for (const auto& change : endpoints.changes) change();
            if (!std::exchange(has_changed, true)) create_endpoints(options, true, *participant, endpoints);
            report("changed");
        } else {
            for (auto& [writer, sensors] : endpoints.writers) {
                for (uint32_t i = 0; i < options.burst; ++i) {
                    if (auto sample = sensors.next()) writer->write(&*sample);
                }
            }
        }
    }
}

}  // namespace

// Fast DDS can be tied only to an address that an interface lists, and adding 127.0.0.10 to one takes
// root. Linux lets anyone bind it, though. So for a loopback address this replaces the C library's
// bind(), and every IPv4 socket gets that address: none listens on, or can send to, another machine.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int bind(int socket, const sockaddr* address, socklen_t length) noexcept {
    sockaddr_in narrowed{};
    if (loopback_alias == INADDR_ANY || address->sa_family != AF_INET || length != sizeof narrowed) {
        return static_cast<int>(syscall(SYS_bind, socket, address, length));
    }
    std::memcpy(&narrowed, address, sizeof narrowed);
    narrowed.sin_addr.s_addr = loopback_alias;
    return static_cast<int>(syscall(SYS_bind, socket, &narrowed, length));
}

int main(int argc, char** argv) { return exit_status(run, argc, argv); }
