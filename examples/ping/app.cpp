// Fast DDS's side of `make bench-endpoint`. tests/src/bin/ping.rs is the same for Takt, and has the usage.

#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <ctime>
#include <iostream>
#include <thread>
#include <vector>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>

#include "../fastdds/versions.hpp"

namespace {

constexpr uint32_t message_bytes = 1454;
constexpr std::chrono::milliseconds pause(2);

struct Message {
    std::array<uint8_t, message_bytes - 8> bytes;
};
// It ends with a mark and its number.
constexpr size_t mark_at = sizeof(Message) - 12;
constexpr size_t number_at = sizeof(Message) - 4;

struct Messages {
    using Sample = Message;
    static constexpr bool has_key = false;

    static bool write(const Message& message, rtps::SerializedPayload_t& payload, uint32_t size) {
        payload.encapsulation = CDR_LE;
        payload.length = with_cdr(payload, size, [&](auto& cdr) {
            cdr.serialize_encapsulation() << uint32_t{sizeof message} << message.bytes;
        });
        return payload.length > 0;
    }
    static bool read(rtps::SerializedPayload_t& payload, Message& message) {
        uint32_t length = 0;
        return with_cdr(payload, payload.length, [&](auto& cdr) { cdr.read_encapsulation() >> length >> message.bytes; }) > 0;
    }
    static bool key(const Message& /*message*/, rtps::InstanceHandle_t& /*key*/) { return false; }
};

int64_t read_clock(clockid_t clock) {
    timespec time{};
    clock_gettime(clock, &time);
    return time.tv_sec * 1'000'000'000 + time.tv_nsec;
}

// Replies if it has a writer, and else notes when each reply came.
class Listener : public fdds::DataReaderListener {
public:
    Listener(fdds::DataWriter* writer, std::vector<std::atomic<int64_t>>& arrivals) : writer_(writer), arrivals_(arrivals) {}

    void on_data_available(fdds::DataReader* reader) override {
        fdds::SampleInfo info;
        while (reader->take_next_sample(&message_, &info) == ok) {
            const int64_t now = read_clock(CLOCK_REALTIME);
            uint32_t number = 0;
            std::memcpy(&number, &message_.bytes[number_at], sizeof number);
            if (info.valid_data && writer_ != nullptr) writer_->write(&message_);
            else if (info.valid_data && number < arrivals_.size()) arrivals_[number] = now;
        }
    }

private:
    fdds::DataWriter* writer_;
    std::vector<std::atomic<int64_t>>& arrivals_;
    Message message_{};
};

void measure(fdds::DataWriter& writer, const std::vector<std::atomic<int64_t>>& arrivals) {
    Message message{};
    std::memcpy(&message.bytes[mark_at], "takt-png", 8);
    for (int more = 200; more > 0; more -= arrivals[0] > 0 ? 1 : 0) {
        writer.write(&message);
        std::this_thread::sleep_for(pause);
    }
    std::vector<int64_t> departures(arrivals.size());
    const int64_t cpu = read_clock(CLOCK_PROCESS_CPUTIME_ID);
    for (uint32_t number = 1; number < arrivals.size(); ++number) {
        std::memcpy(&message.bytes[number_at], &number, sizeof number);
        departures[number] = read_clock(CLOCK_REALTIME);
        writer.write(&message);
        std::this_thread::sleep_for(pause);
    }
    const int64_t used = read_clock(CLOCK_PROCESS_CPUTIME_ID) - cpu;
    std::this_thread::sleep_for(25 * pause);
    for (size_t number = 1; number < arrivals.size(); ++number) {
        std::cout << "times " << number << ' ' << departures[number] << ' ' << arrivals[number] << '\n';
    }
    std::cout << "cpu " << used << std::endl;
}

template <typename Qos>
Qos endpoint_qos(bool is_reliable) {
    Qos qos;
    qos.reliability().kind = is_reliable ? fdds::RELIABLE_RELIABILITY_QOS : fdds::BEST_EFFORT_RELIABILITY_QOS;
    qos.durability().kind = fdds::VOLATILE_DURABILITY_QOS;
    qos.data_sharing().off();
    return qos;
}

}  // namespace

int main(int argc, char** argv) {
    const std::vector<std::string> words(argv + 1, argv + argc);
    if (words.size() != 4) return 2;
    const bool is_reliable = words[0] == "reliable";
    const size_t count = std::strtoul(words[1].c_str(), nullptr, 10);
    // UDP alone: the shared-memory transport would only add to its memory.
    auto udp = std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>();
    udp->interfaceWhiteList.push_back(words[2]);
    fdds::DomainParticipantQos qos;
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports.push_back(udp);
    auto* participant = fdds::DomainParticipantFactory::get_instance()->create_participant(0, qos);
    if (participant == nullptr) return 1;
    fdds::TypeSupport(new Type<Messages>("Message", message_bytes, message_bytes)).register_type(participant);
    auto* requests = participant->create_topic("TestReq", "Message", {});
    auto* replies = participant->create_topic("TestRep", "Message", {});
    auto* writer = participant->create_publisher({})->create_datawriter(count > 0 ? requests : replies,
                                                                        endpoint_qos<fdds::DataWriterQos>(is_reliable));
    std::vector<std::atomic<int64_t>> arrivals(count + 1);
    Listener listener(count > 0 ? nullptr : writer, arrivals);
    participant->create_subscriber({})->create_datareader(count > 0 ? replies : requests,
                                                          endpoint_qos<fdds::DataReaderQos>(is_reliable), &listener);
    if (count > 0 && writer != nullptr) measure(*writer, arrivals);
    std::cin.get();
    _exit(0);
}
