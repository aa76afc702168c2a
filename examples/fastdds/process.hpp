// What the Fast DDS and Cyclone DDS applications do as processes: output, signals and exit status.

#pragma once

#include <poll.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <csignal>
#include <iostream>
#include <mutex>
#include <string>

#include "options.hpp"

inline const auto start = std::chrono::steady_clock::now();

inline void report(const std::string& event) {
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    const auto elapsed = std::chrono::steady_clock::now() - start;
    std::cout << elapsed / std::chrono::microseconds(1) << ' ' << event << std::endl;
}

inline void report_match(int64_t change, int64_t peers, const std::string& endpoint) {
    report((change > 0 ? "matched " : "unmatched ") + std::to_string(peers) + ' ' + endpoint);
}

enum class Next : uint8_t { write, change, stop };

// Make it before any thread starts, so that all of them inherit the signal mask.
class Pace {
public:
    explicit Pace(const Options& options) {
        sigset_t signals;
        sigemptyset(&signals);
        for (const int signal : {SIGTERM, SIGINT, SIGUSR1}) sigaddset(&signals, signal);
        pthread_sigmask(SIG_BLOCK, &signals, nullptr);
        signals_ = signalfd(-1, &signals, 0);
        for (const EndpointOptions& endpoint : options.endpoints) {
            if (endpoint.writer) wait_ms_ = static_cast<int>(options.interval_ms);
        }
    }

    // A pipe that closes means that the parent has gone. /dev/null, which a background job gets, never hangs up.
    [[nodiscard]] Next wait() const {
        std::array<pollfd, 2> sources{{{signals_, POLLIN, 0}, {STDIN_FILENO, POLLHUP, 0}}};
        if (poll(sources.data(), sources.size(), wait_ms_) <= 0) return Next::write;
        signalfd_siginfo signal{};
        if (sources[0].revents == 0 || read(signals_, &signal, sizeof signal) < 0) return Next::stop;
        return signal.ssi_signo == SIGUSR1 ? Next::change : Next::stop;
    }

private:
    int signals_ = -1;
    int wait_ms_ = -1;
};

inline int exit_status(void (*run)(const Options&), int argc, char** argv) {
    try {
        run(parse({argv + 1, argv + argc}));
        report("stopped");
        return 0;
    } catch (const std::invalid_argument& error) {
        std::cerr << "error: " << error.what() << '\n' << usage;
        return 2;
    } catch (const std::exception& error) {
        std::cerr << "error: " << error.what() << '\n';
        return 1;
    }
}
