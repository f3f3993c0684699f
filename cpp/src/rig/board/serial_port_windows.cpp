#ifdef _WIN32

#include <windows.h>

#include "rig/board/serial_port.hpp"

namespace birdcore {
namespace {

// CREATE_WAITABLE_TIMER_HIGH_RESOLUTION, since Windows 10 1803. Plain sleeps last up to 16 ms.
constexpr DWORD kHighResolution = 2;

HANDLE as_handle(std::intptr_t handle) { return reinterpret_cast<HANDLE>(handle); }

}  // namespace

SerialPort::SerialPort(std::intptr_t handle)
    : handle_(handle),
      write_done_(CreateEventW(nullptr, TRUE, FALSE, nullptr)),
      timer_(CreateWaitableTimerExW(nullptr, nullptr, kHighResolution, TIMER_ALL_ACCESS)) {}

SerialPort::~SerialPort() {
    if (write_done_ != nullptr) CloseHandle(write_done_);
    if (timer_ != nullptr) CloseHandle(timer_);
}

bool SerialPort::write(std::string_view bytes,
                       std::chrono::steady_clock::time_point deadline) noexcept {
    HANDLE port = as_handle(handle_);
    OVERLAPPED request{};
    request.hEvent = write_done_;
    if (!WriteFile(port, bytes.data(), static_cast<DWORD>(bytes.size()), nullptr, &request)) {
        if (GetLastError() != ERROR_IO_PENDING) return false;
        const auto left = deadline - std::chrono::steady_clock::now();
        const auto left_ms = std::chrono::ceil<std::chrono::milliseconds>(left).count();
        const DWORD wait_ms = left_ms > 0 ? static_cast<DWORD>(left_ms) : 0;
        if (WaitForSingleObject(write_done_, wait_ms) != WAIT_OBJECT_0) CancelIo(port);
    }
    DWORD n_written = 0;  // waiting here keeps `request` alive until a cancelled write has ended
    return GetOverlappedResult(port, &request, &n_written, TRUE) && n_written == bytes.size();
}

bool SerialPort::has_backlog() noexcept {
    COMSTAT status{};
    return ClearCommError(as_handle(handle_), nullptr, &status) && status.cbOutQue > 0;
}

void SerialPort::discard_backlog() noexcept {
    PurgeComm(as_handle(handle_), PURGE_TXABORT | PURGE_TXCLEAR);
}

void SerialPort::pause() noexcept {
    LARGE_INTEGER due{};
    due.QuadPart = -1000;  // negative means from now, in units of 100 ns
    if (timer_ != nullptr && SetWaitableTimer(timer_, &due, 0, nullptr, nullptr, FALSE)) {
        WaitForSingleObject(timer_, INFINITE);
    } else {
        SwitchToThread();
    }
}

}  // namespace birdcore

#endif
