// The `key = value` syntax of a detector file. Numbers never depend on the process's locale.
#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "dsp/require.hpp"

namespace birdcore {

/// The spellings of an enumeration, in the order of its values.
template <typename Enum, std::size_t N>
struct Spellings {
    std::array<const char*, N> words;

    const char* of(Enum value) const { return words.at(static_cast<std::size_t>(value)); }

    Enum parse(std::string_view word, std::string_view what) const {
        std::string choices;
        for (std::size_t i = 0; i < N; ++i) {
            if (word == words[i]) return static_cast<Enum>(i);
            choices += message(i == 0 ? "" : ", ", words[i]);
        }
        throw std::invalid_argument(
            message(what, " is '", word.substr(0, 40), "'; use one of ", choices));
    }
};

/// The entries of a text, which must outlive this. As in the lab's Swift program, a line without
/// exactly one `=` is ignored and the last of two equal keys wins. Getters throw
/// std::invalid_argument, naming the key and its line.
class KeyValues {
public:
    struct Entry {
        std::string_view value;
        int line;
    };

    explicit KeyValues(std::string_view text);

    bool has(std::string_view key) const { return entries_.contains(key); }
    const std::map<std::string_view, Entry>& entries() const { return entries_; }
    /// "line 7: key", to begin a message with.
    std::string place(std::string_view key) const;

    std::string_view text(std::string_view key) const { return entry(key).value; }
    double real(std::string_view key) const { return reals(key, 1).front(); }
    /// Refuses a number outside [least, most].
    int integer(std::string_view key, int least, int most) const;
    /// Refuses a list of another length, before reading it.
    std::vector<double> reals(std::string_view key, std::size_t count) const;
    std::vector<float> floats(std::string_view key, std::size_t count) const;

    template <typename Enum, std::size_t N>
    Enum choice(std::string_view key, const Spellings<Enum, N>& spellings) const {
        return spellings.parse(text(key), place(key));
    }

private:
    const Entry& entry(std::string_view key) const;

    std::map<std::string_view, Entry> entries_;
};

/// The shortest text that reads back as the same number. A whole double keeps its ".0".
std::string number_text(float value);
std::string number_text(double value);

/// Percent-encodes what would break a line: `=`, `%`, control characters and outer spaces.
std::string escape(std::string_view text);
std::string unescape(std::string_view text);

}  // namespace birdcore
