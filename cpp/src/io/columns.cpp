#include "io/columns.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstring>
#include <unordered_map>

namespace birdcore::csv {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }

std::string_view unquoted(std::string_view cell) {
    const bool is_quoted = cell.size() >= 2 && cell.front() == '"' && cell.back() == '"';
    return is_quoted ? cell.substr(1, cell.size() - 2) : cell;
}

/// Up to 15 digits and their power of ten are exact in a double, so one division rounds correctly.
double to_number(std::string_view cell, char decimal_mark) {
    static constexpr std::array kPowers{1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                        1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    if (cell.empty()) return std::nan("");
    const bool is_negative = cell.front() == '-';
    if (is_negative) cell.remove_prefix(1);
    if (cell.size() >= kPowers.size()) return kOtherNumber;
    std::int64_t digits = 0;
    std::size_t at = 0;
    const auto take_digits = [&] {
        const std::size_t first = at;
        for (; at < cell.size() && is_digit(cell[at]); ++at)
            digits = (digits * 10) + cell[at] - '0';
        return at - first;
    };
    if (take_digits() == 0) return kOtherNumber;
    std::size_t n_decimals = 0;
    if (at < cell.size() && cell[at] == decimal_mark) {
        ++at;
        n_decimals = take_digits();
    }
    if (at < cell.size()) return kOtherNumber;
    const double value = static_cast<double>(digits) / kPowers[n_decimals];
    return is_negative ? -value : value;
}

/// Reads exactly the form 2026-03-01T08:30:00.123456+01:00.
std::int64_t to_time(std::string_view cell, bool in_utc) {
    constexpr std::string_view kForm = "0000-00-00T00:00:00.000000+00:00";
    if (cell.empty()) return kNoTime;
    if (cell.size() != kForm.size()) return kOtherTime;
    bool fits = true;
    for (std::size_t i = 0; i < kForm.size(); ++i) {
        const bool is_sign = kForm[i] == '+' && cell[i] == '-';
        fits &= kForm[i] == '0' ? is_digit(cell[i]) : cell[i] == kForm[i] || is_sign;
    }
    if (!fits) return kOtherTime;
    const auto field = [&](std::size_t first, std::size_t n) {
        int value = 0;
        for (const char digit : cell.substr(first, n)) value = (value * 10) + digit - '0';
        return value;
    };
    const auto date = std::chrono::year(field(0, 4)) / field(5, 2) / field(8, 2);
    if (!date.ok() || field(11, 2) > 23 || field(14, 2) > 59 || field(17, 2) > 59)
        return kOtherTime;
    const std::int64_t days = std::chrono::sys_days(date).time_since_epoch().count();
    const int offset_min = (cell[26] == '-' ? -1 : 1) * ((field(27, 2) * 60) + field(30, 2));
    const std::int64_t minutes =
        (((days * 24) + field(11, 2)) * 60) + field(14, 2) - (in_utc ? offset_min : 0);
    return (((minutes * 60) + field(17, 2)) * 1'000'000) + field(20, 6);
}

using Dictionary = std::unordered_map<std::string_view, std::int64_t>;

void add_text(Column& column, Dictionary& known, std::string_view cell) {
    if (!column.codes.empty() && column.texts[column.codes.back()] == cell) {
        return column.codes.push_back(column.codes.back());
    }
    const auto [entry, is_new] = known.try_emplace(cell, std::ssize(column.texts));
    if (is_new) column.texts.push_back(cell);
    column.codes.push_back(entry->second);
}

/// The high bit of each byte of `word` that equals `c`.
std::uint64_t bytes_equal(std::uint64_t word, char c) {
    constexpr std::uint64_t kOnes = 0x0101010101010101, kLow = 0x7F * kOnes;
    const std::uint64_t difference = word ^ (kOnes * static_cast<unsigned char>(c));
    return ~(((difference & kLow) + kLow) | difference | kLow);
}

/// Where a row's cells end.
class RowSplitter {
public:
    RowSplitter(std::string_view bytes, char separator) : bytes_(bytes), separator_(separator) {}

    /// Returns the position of the row's line end, or the size of the bytes if it has none.
    std::size_t split(std::size_t first) {
        first_ = first;
        n_inner_lines = 0;
        ends_.clear();
        std::size_t at = skip_plain_words(first);
        for (; at < bytes_.size() && bytes_[at] != '\n' && bytes_[at] != '\r'; ++at) {
            if (bytes_[at] == separator_) {
                ends_.push_back(at);
            } else if (bytes_[at] == '"' && at == cell_start(ends_.size())) {
                at = closing_quote(at);
            }
        }
        ends_.push_back(at = std::min(at, bytes_.size()));
        return at;
    }
    [[nodiscard]] std::size_t n_cells() const { return ends_.size(); }
    [[nodiscard]] std::string_view cell(std::size_t position) const {
        if (position >= ends_.size()) return {};
        return {bytes_.data() + cell_start(position), ends_[position] - cell_start(position)};
    }

    std::int64_t n_inner_lines = 0;  ///< line ends within the row's quotes

private:
    [[nodiscard]] std::size_t cell_start(std::size_t position) const {
        return position == 0 ? first_ : ends_[position - 1] + 1;
    }

    /// Notes separators eight bytes at a time, up to the word that has a line end or a quote.
    std::size_t skip_plain_words(std::size_t at) {
        if constexpr (std::endian::native != std::endian::little) return at;
        for (std::uint64_t word = 0; at + sizeof word <= bytes_.size(); at += sizeof word) {
            std::memcpy(&word, bytes_.data() + at, sizeof word);
            if ((bytes_equal(word, '\n') | bytes_equal(word, '\r') | bytes_equal(word, '"')) != 0) {
                break;
            }
            for (std::uint64_t found = bytes_equal(word, separator_); found != 0;
                 found &= found - 1) {
                ends_.push_back(at + (std::countr_zero(found) / 8));
            }
        }
        return at;
    }

    std::size_t closing_quote(std::size_t at) {
        for (++at; at < bytes_.size(); ++at) {
            n_inner_lines += bytes_[at] == '\n' ? 1 : 0;
            if (bytes_[at] != '"') continue;
            if (at + 1 == bytes_.size() || bytes_[at + 1] != '"') break;
            ++at;  // two quotes stand for one
        }
        return at;
    }

    std::string_view bytes_;
    char separator_;
    std::size_t first_ = 0;
    std::vector<std::size_t> ends_;
};

}  // namespace

Rows read_columns(std::string_view bytes, char separator, char decimal_mark, bool is_last,
                  std::vector<Column>& columns) {
    Rows rows;
    RowSplitter row(bytes, separator);
    std::vector<Dictionary> dictionaries(columns.size());
    std::size_t at = 0;
    std::int64_t line = 0;
    while (true) {
        while (at < bytes.size() && bytes[at] == '\0') ++at;  // what a power cut leaves
        const std::size_t end = row.split(at);
        // A CR at the very end may be the first half of a line end.
        const bool may_go_on = end == bytes.size() || bytes.substr(end) == "\r";
        if (at == bytes.size() || (may_go_on && !is_last)) break;
        if (end > at) {
            rows.offsets.push_back(static_cast<std::int64_t>(at));
            rows.lines.push_back(line);
            rows.n_cells.push_back(static_cast<std::int64_t>(row.n_cells()));
            for (std::size_t i = 0; i < columns.size(); ++i) {
                Column& column = columns[i];
                const std::string_view cell = row.cell(column.position);
                if (column.type == Type::kText) {
                    add_text(column, dictionaries[i], cell);
                } else if (column.type == Type::kNumber) {
                    column.numbers.push_back(to_number(unquoted(cell), decimal_mark));
                } else {
                    column.codes.push_back(to_time(unquoted(cell), column.type == Type::kUtcTime));
                }
            }
        }
        line += 1 + row.n_inner_lines;
        at = std::min(end + (bytes.substr(end, 2) == "\r\n" ? 2 : 1), bytes.size());
    }
    rows.offsets.push_back(static_cast<std::int64_t>(at));
    rows.lines.push_back(line);
    return rows;
}

}  // namespace birdcore::csv
