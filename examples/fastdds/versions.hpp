// What differs between Fast DDS 2.9, 2.14 and 3.

#pragma once

#include <cstdlib>
#include <cstring>
#include <string>

#include <fastcdr/Cdr.h>
#include <fastcdr/exceptions/Exception.h>
#include <fastdds/dds/domain/DomainParticipantListener.hpp>
#include <fastdds/dds/domain/qos/DomainParticipantQos.hpp>
#include <fastdds/dds/publisher/qos/DataWriterQos.hpp>
#include <fastdds/dds/topic/TopicDataType.hpp>

namespace fdds = eprosima::fastdds::dds;

#ifdef FASTDDS_VERSION_MAJOR

#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>
#include <fastdds/utils/IPLocator.hpp>

namespace rtps = eprosima::fastdds::rtps;
using fdds::Duration_t;
const auto ok = fdds::RETCODE_OK;
inline Duration_t& heartbeat_of(fdds::DataWriterQos& qos) { return qos.reliable_writer_qos().times.heartbeat_period; }

#else

#include <fastdds/rtps/transport/UDPv4TransportDescriptor.h>
#include <fastrtps/utils/IPLocator.h>

namespace rtps = eprosima::fastrtps::rtps;
using eprosima::fastrtps::Duration_t;
const auto ok = ReturnCode_t::RETCODE_OK;
inline Duration_t& heartbeat_of(fdds::DataWriterQos& qos) { return qos.reliable_writer_qos().times.heartbeatPeriod; }

#endif

#if defined(FASTCDR_VERSION_MAJOR) && FASTCDR_VERSION_MAJOR >= 2
constexpr auto plain_cdr = eprosima::fastcdr::CdrVersion::XCDRv1;
inline size_t length_of(eprosima::fastcdr::Cdr& cdr) { return cdr.get_serialized_data_length(); }
#else
constexpr auto plain_cdr = eprosima::fastcdr::Cdr::DDS_CDR;
inline size_t length_of(eprosima::fastcdr::Cdr& cdr) { return cdr.getSerializedDataLength(); }
#endif

// Runs `code` on the payload's bytes with Fast CDR. Returns how many it has used, or 0.
template <typename Code>
uint32_t with_cdr(rtps::SerializedPayload_t& payload, uint32_t size, Code code) {
    eprosima::fastcdr::FastBuffer buffer(reinterpret_cast<char*>(payload.data), size);
    eprosima::fastcdr::Cdr cdr(buffer, eprosima::fastcdr::Cdr::DEFAULT_ENDIAN, plain_cdr);
    try {
        code(cdr);
    } catch (const eprosima::fastcdr::exception::Exception&) {
        return 0;
    }
    return static_cast<uint32_t>(length_of(cdr));
}

#ifdef FASTDDS_VERSION_MAJOR

// The type of `Codec::Sample`. The codec has `write`, `read`, `key` and `has_key`.
template <typename Codec>
class Type : public fdds::TopicDataType {
    using Sample = typename Codec::Sample;

public:
    Type(const std::string& name, uint32_t size, uint32_t announced_size) : size_(size) {
        set_name(name);
        max_serialized_type_size = announced_size;
        is_compute_key_provided = Codec::has_key;
    }

    bool serialize(const void* sample, rtps::SerializedPayload_t& payload,
                   fdds::DataRepresentationId_t /*representation*/) override {
        return Codec::write(*static_cast<const Sample*>(sample), payload, size_);
    }
    bool deserialize(rtps::SerializedPayload_t& payload, void* sample) override {
        return Codec::read(payload, *static_cast<Sample*>(sample));
    }
    uint32_t calculate_serialized_size(const void* /*sample*/, fdds::DataRepresentationId_t /*as*/) override {
        return size_;
    }
    void* create_data() override { return new Sample(); }
    void delete_data(void* sample) override { delete static_cast<Sample*>(sample); }
    bool compute_key(rtps::SerializedPayload_t& payload, rtps::InstanceHandle_t& key, bool /*md5*/) override {
        Sample sample{};
        return Codec::read(payload, sample) && Codec::key(sample, key);
    }
    bool compute_key(const void* sample, rtps::InstanceHandle_t& key, bool /*md5*/) override {
        return Codec::key(*static_cast<const Sample*>(sample), key);
    }

private:
    uint32_t size_;
};

class DiscoveryListener : public fdds::DomainParticipantListener {
public:
    void on_data_writer_discovery(fdds::DomainParticipant* own, rtps::WriterDiscoveryStatus status,
                                  const fdds::PublicationBuiltinTopicData& writer, bool& /*ignore*/) override {
        if (status != rtps::WriterDiscoveryStatus::DISCOVERED_WRITER) return;
        discovered(*own, writer.guid, std::string("writer ") + writer.topic_name.c_str());
    }
    void on_data_reader_discovery(fdds::DomainParticipant* own, rtps::ReaderDiscoveryStatus status,
                                  const fdds::SubscriptionBuiltinTopicData& reader, bool& /*ignore*/) override {
        if (status != rtps::ReaderDiscoveryStatus::DISCOVERED_READER) return;
        discovered(*own, reader.guid, std::string("reader ") + reader.topic_name.c_str());
    }

private:
    virtual void discovered(const fdds::DomainParticipant& own, const rtps::GUID_t& guid, const std::string& name) = 0;
};

#else

template <typename Codec>
class Type : public fdds::TopicDataType {
    using Sample = typename Codec::Sample;

public:
    Type(const std::string& name, uint32_t size, uint32_t announced_size) : size_(size) {
        setName(name.c_str());
        m_typeSize = announced_size;
        m_isGetKeyDefined = Codec::has_key;
    }

    bool serialize(void* sample, rtps::SerializedPayload_t* payload) override {
        return Codec::write(*static_cast<const Sample*>(sample), *payload, size_);
    }
    bool deserialize(rtps::SerializedPayload_t* payload, void* sample) override {
        return Codec::read(*payload, *static_cast<Sample*>(sample));
    }
    std::function<uint32_t()> getSerializedSizeProvider(void* /*sample*/) override {
        return [size = size_] { return size; };
    }
    void* createData() override { return new Sample(); }
    void deleteData(void* sample) override { delete static_cast<Sample*>(sample); }
    bool getKey(void* sample, rtps::InstanceHandle_t* key, bool /*md5*/) override {
        return Codec::key(*static_cast<const Sample*>(sample), *key);
    }

private:
    uint32_t size_;
};

class DiscoveryListener : public fdds::DomainParticipantListener {
public:
    void on_publisher_discovery(fdds::DomainParticipant* own, rtps::WriterDiscoveryInfo&& event) override {
        if (event.status != rtps::WriterDiscoveryInfo::DISCOVERED_WRITER) return;
        discovered(*own, event.info.guid(), "writer " + event.info.topicName().to_string());
    }
    void on_subscriber_discovery(fdds::DomainParticipant* own, rtps::ReaderDiscoveryInfo&& event) override {
        if (event.status != rtps::ReaderDiscoveryInfo::DISCOVERED_READER) return;
        discovered(*own, event.info.guid(), "reader " + event.info.topicName().to_string());
    }

private:
    virtual void discovered(const fdds::DomainParticipant& own, const rtps::GUID_t& guid, const std::string& name) = 0;
};

#endif

#if defined(FASTDDS_VERSION_MAJOR) || FASTRTPS_VERSION_MINOR >= 14

inline void become_super_client(fdds::DomainParticipantQos& /*qos*/, const std::string& /*servers*/) {
    setenv("ROS_SUPER_CLIENT", "1", 1);
}

inline void limit_datagrams(fdds::DomainParticipantQos& qos, eprosima::fastdds::rtps::UDPv4TransportDescriptor& /*udp*/,
                            uint32_t bytes) {
    qos.properties().properties().emplace_back("fastdds.max_message_size", std::to_string(bytes));
}

#else

inline void become_super_client(fdds::DomainParticipantQos& qos, const std::string& servers) {
    auto& discovery = qos.wire_protocol().builtin.discovery_config;
    discovery.discoveryProtocol = rtps::SUPER_CLIENT;
    eprosima::fastdds::rtps::load_environment_server_info(servers, discovery.m_DiscoveryServers);
}

// This version lacks the property. The transport's limit also makes it deaf to larger datagrams.
inline void limit_datagrams(fdds::DomainParticipantQos& /*qos*/, eprosima::fastdds::rtps::UDPv4TransportDescriptor& udp,
                            uint32_t bytes) {
    udp.maxMessageSize = bytes;
}

#endif
