#pragma once

#include <array>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <type_traits>

namespace birdcore {

/// Joins text and numbers into a message.
template <typename... Parts>
std::string message(const Parts&... parts) {
    std::string text;
    const auto append = [&text]<typename Part>(const Part& part) {
        if constexpr (std::is_floating_point_v<Part>) {
            std::array<char, 32> digits{};
            std::snprintf(digits.data(), digits.size(), "%.7g", static_cast<double>(part));
            text += digits.data();
        } else if constexpr (std::is_integral_v<Part>) {
            text += std::to_string(part);
        } else {
            text += part;
        }
    };
    (append(parts), ...);
    return text;
}

/// Validates a setting. State what is good, so that NaN fails, then the value and what would work.
template <typename... Parts>
void require(bool is_good, const Parts&... parts) {
    if (!is_good) throw std::invalid_argument(message(parts...));
}

}  // namespace birdcore
