#ifndef _WIN32

#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include <cerrno>
#include <thread>

#include "rig/board/serial_port.hpp"

namespace birdcore {

SerialPort::SerialPort(std::intptr_t handle) : handle_(handle) {}

bool SerialPort::write(std::string_view bytes,
                       std::chrono::steady_clock::time_point deadline) noexcept {
    for (;;) {
        const auto n_written = ::write(static_cast<int>(handle_), bytes.data(), bytes.size());
        if (n_written < 0 && errno != EAGAIN && errno != EINTR) return false;
        if (n_written > 0) bytes.remove_prefix(static_cast<std::size_t>(n_written));
        if (bytes.empty()) return true;
        pause();
        if (std::chrono::steady_clock::now() > deadline) return false;
    }
}

bool SerialPort::has_backlog() noexcept {
    int n_bytes = 0;
    return ioctl(static_cast<int>(handle_), TIOCOUTQ, &n_bytes) == 0 && n_bytes > 0;
}

void SerialPort::discard_backlog() noexcept { tcflush(static_cast<int>(handle_), TCOFLUSH); }

void SerialPort::pause() noexcept { std::this_thread::sleep_for(std::chrono::microseconds(100)); }

}  // namespace birdcore

#endif
