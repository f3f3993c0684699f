// Chosen columns of a CSV with millions of rows, which Python's own reader would take a minute for.
#pragma once

#include <cstdint>
#include <limits>
#include <string_view>
#include <vector>

namespace birdcore::csv {

/// Only the plain forms are read here. Anything else is left for the caller to judge.
inline constexpr double kOtherNumber = -std::numeric_limits<double>::infinity();
inline constexpr std::int64_t kNoTime = std::numeric_limits<std::int64_t>::min();
inline constexpr std::int64_t kOtherTime = kNoTime + 1;

enum class Type {
    kText,       ///< `codes` index `texts`, which are as the file has them, quotes and all
    kNumber,     ///< `numbers`; NaN for an empty cell
    kLocalTime,  ///< `codes`: ISO 8601 in microseconds since 1970, on the writer's own clock
    kUtcTime,    ///< the same less the time's offset
};

struct Column {
    std::size_t position;
    Type type;
    std::vector<std::int64_t> codes;
    std::vector<double> numbers;
    std::vector<std::string_view> texts;
};

struct Rows {
    std::vector<std::int64_t> offsets;  ///< where each row begins, and then where the last ends
    std::vector<std::int64_t> lines;    ///< likewise, counted from 0
    std::vector<std::int64_t> n_cells;
};

/// Adds each row of `bytes` to the columns. Lines end in LF, CR or both, and empty ones are no
/// rows. A last line with no end is left for the next call, unless `is_last`.
Rows read_columns(std::string_view bytes, char separator, char decimal_mark, bool is_last,
                  std::vector<Column>& columns);

}  // namespace birdcore::csv
