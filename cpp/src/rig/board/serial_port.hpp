// The operating system's side of a serial port that someone else has opened and will close.
#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

namespace birdcore {

class SerialPort {
public:
    /// A non-blocking file descriptor or, on Windows, a HANDLE opened for overlapped I/O.
    /// pyserial opens ports in both these ways.
    explicit SerialPort(std::intptr_t handle);
#ifdef _WIN32
    ~SerialPort();
#endif
    SerialPort(const SerialPort&) = delete;
    SerialPort& operator=(const SerialPort&) = delete;

    /// False if the port is gone, or has not taken every byte by the deadline.
    bool write(std::string_view bytes, std::chrono::steady_clock::time_point deadline) noexcept;

    /// Whether the driver still holds bytes that were written.
    bool has_backlog() noexcept;
    void discard_backlog() noexcept;

    /// Sleeps for about a tenth of a millisecond, or as little as the system can.
    void pause() noexcept;

private:
    std::intptr_t handle_;
#ifdef _WIN32
    void* write_done_;
    void* timer_;
#endif
};

}  // namespace birdcore
