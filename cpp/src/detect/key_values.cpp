#include "detect/key_values.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <locale>
#include <optional>
#include <sstream>

namespace birdcore {
namespace {

constexpr std::size_t kMaxEntries = 10000;

std::string_view trimmed(std::string_view text) {
    constexpr std::string_view kSpace = " \t\r\n";
    const std::size_t first = text.find_first_not_of(kSpace);
    if (first == std::string_view::npos) return {};
    return text.substr(first, text.find_last_not_of(kSpace) + 1 - first);
}

/// Removes and returns the text up to the next separator.
std::string_view take_until(std::string_view& text, char separator) {
    const std::string_view piece = text.substr(0, text.find(separator));
    text.remove_prefix(std::min(piece.size() + 1, text.size()));
    return piece;
}

template <typename Number, typename... Base>
std::optional<Number> parse_number(std::string_view text, Base... base) {
    Number value{};
    const char* end = text.data() + text.size();
    const auto result = std::from_chars(std::to_address(text.begin()), end, value, base...);
    return result.ec == std::errc() && result.ptr == end ? std::optional(value) : std::nullopt;
}

std::optional<double> parse_real(std::string_view text) {
    if (text.starts_with('+')) text.remove_prefix(1);
#if defined(__cpp_lib_to_chars)
    return parse_number<double>(text);
#else  // Apple's library has no from_chars for reals
    std::istringstream stream{std::string(text)};
    stream.imbue(std::locale::classic());
    double value = 0;
    return stream >> value && stream.eof() ? std::optional(value) : std::nullopt;
#endif
}

template <typename Real>
std::string shortest(Real value) {
    std::array<char, 32> digits{};
    return {digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr};
}

}  // namespace

KeyValues::KeyValues(std::string_view text) {
    if (text.starts_with("\xEF\xBB\xBF")) text.remove_prefix(3);
    const char newline = text.find('\n') == std::string_view::npos ? '\r' : '\n';
    for (int line = 1; !text.empty(); ++line) {
        std::string_view rest = take_until(text, newline);
        const std::string_view key = trimmed(take_until(rest, '=')), value = trimmed(rest);
        if (key.empty() || key.starts_with('#') || value.empty()) continue;
        if (value.find('=') != std::string_view::npos) continue;
        entries_[key] = {value, line};
        require(entries_.size() <= kMaxEntries, "it has more keys than the limit of ", kMaxEntries);
    }
}

const KeyValues::Entry& KeyValues::entry(std::string_view key) const {
    const auto found = entries_.find(key);
    require(found != entries_.end(), "the key ", key, " is missing; the file may be truncated");
    return found->second;
}

std::string KeyValues::place(std::string_view key) const {
    return message("line ", entry(key).line, ": ", key);
}

int KeyValues::integer(std::string_view key, int least, int most) const {
    const auto value = parse_number<int>(text(key));
    if (value && *value >= least && *value <= most) return *value;
    throw std::invalid_argument(message(place(key), " is '", text(key).substr(0, 40),
                                        "'; use a whole number within the limits of ", least,
                                        " to ", most));
}

std::vector<double> KeyValues::reals(std::string_view key, std::size_t count) const {
    std::string_view rest = text(key);
    const std::size_t n_listed = std::count(rest.begin(), rest.end(), ',') + 1;
    require(n_listed == count, place(key), " has ", n_listed, " numbers where ", count,
            " are needed",
            n_listed < count ? "; the file may be truncated" : "; decimals take a point");
    std::vector<double> values(count);
    for (double& value : values) {
        const std::string_view word = trimmed(take_until(rest, ','));
        value = parse_real(word).value_or(std::numeric_limits<double>::quiet_NaN());
        if (!(std::abs(value) <= 3.4e38)) {
            throw std::invalid_argument(message(place(key), " holds '", word.substr(0, 40),
                                                "', which is not a finite number"));
        }
    }
    return values;
}

std::vector<float> KeyValues::floats(std::string_view key, std::size_t count) const {
    const std::vector<double> values = reals(key, count);
    return {values.begin(), values.end()};
}

std::string number_text(float value) { return shortest(value); }

std::string number_text(double value) {
    const bool whole = value == std::round(value) && std::abs(value) < 1e15;
    return whole ? message(std::llround(value), ".0") : shortest(value);
}

std::string escape(std::string_view text) {
    constexpr std::string_view kHex = "0123456789ABCDEF";
    std::string escaped;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const auto c = static_cast<unsigned char>(text[i]);
        const bool outer_space = c == ' ' && (i == 0 || i + 1 == text.size());
        if (c < ' ' || c == '=' || c == '%' || outer_space) {
            escaped += {'%', kHex[c / 16], kHex[c % 16]};
        } else {
            escaped += text[i];
        }
    }
    return escaped;
}

std::string unescape(std::string_view text) {
    std::string plain;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const auto code = text[i] == '%' && i + 2 < text.size()
                              ? parse_number<unsigned char>(text.substr(i + 1, 2), 16)
                              : std::nullopt;
        plain += code ? static_cast<char>(*code) : text[i];
        if (code) i += 2;
    }
    return plain;
}

}  // namespace birdcore
