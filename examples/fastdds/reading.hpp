// A keyed sample whose members all follow from its count, so that any reader can check it:
//   struct Reading { @key uint32 sensor; double value; uint32 count; string text; };

#pragma once

#include <string>

#include "options.hpp"
#include "process.hpp"

struct Reading {
    uint32_t sensor = 0;
    double value = 0;
    uint32_t count = 0;
    std::string text;
};

inline std::string text_of(uint32_t count, size_t length) {
    std::string text(length, ' ');
    for (size_t i = 0; i < length; ++i) text[i] = static_cast<char>('a' + (count + i) % 26);
    return text;
}

// The readings of one writer.
class Sensors {
public:
    explicit Sensors(const EndpointOptions& options)
        : keys_(std::max(options.keys, 1U)),
          length_(std::max(options.size, reading_bytes_without_text) - reading_bytes_without_text),
          last_(options.count) {}

    // Nothing once the last is written.
    std::optional<Reading> next() {
        if (count_ == last_) {
            if (!std::exchange(has_ended_, true)) report("wrote " + std::to_string(count_));
            return std::nullopt;
        }
        ++count_;
        return Reading{count_ % keys_, count_ / 2.0, count_, text_of(count_, length_)};
    }

private:
    uint32_t keys_;
    uint32_t length_;
    uint32_t last_;
    uint32_t count_ = 0;
    bool has_ended_ = false;
};

inline void report_reading(const Reading& reading, bool has_its_key) {
    const std::string count = "reading " + std::to_string(reading.count);
    const size_t length = reading.text.size();
    if (has_its_key && reading.value == reading.count / 2.0 && reading.text == text_of(reading.count, length)) {
        report(count + " sensor " + std::to_string(reading.sensor) + " text " + std::to_string(length));
    } else {
        report("damaged " + count);
    }
}
