#include "io/columns.hpp"

#include "common.hpp"

namespace birdcore::bindings {
namespace {

py::object column_values(csv::Column& column) {
    if (column.type == csv::Type::kNumber) return to_array(std::move(column.numbers));
    py::array codes = to_array(std::move(column.codes));
    if (column.type != csv::Type::kText) return codes;
    py::list texts;
    for (const std::string_view text : column.texts) texts.append(py::bytes(text));
    return py::make_tuple(codes, texts);
}

py::tuple read_csv_columns(const py::bytes& bytes, char separator, char decimal_mark, bool is_last,
                           const std::vector<std::pair<std::size_t, int>>& wanted) {
    std::vector<csv::Column> columns;
    columns.reserve(wanted.size());
    for (const auto& [position, type] : wanted) columns.push_back({position, csv::Type{type}});
    const std::string_view view(bytes);
    csv::Rows rows;
    {
        const py::gil_scoped_release released;
        rows = csv::read_columns(view, separator, decimal_mark, is_last, columns);
    }
    py::list values;
    for (csv::Column& column : columns) values.append(column_values(column));
    return py::make_tuple(to_array(std::move(rows.offsets)), to_array(std::move(rows.lines)),
                          to_array(std::move(rows.n_cells)), values);
}

}  // namespace

BIRDCORE_BINDINGS(columns, m) {
    m.attr("TEXT") = static_cast<int>(csv::Type::kText);
    m.attr("NUMBER") = static_cast<int>(csv::Type::kNumber);
    m.attr("LOCAL_TIME") = static_cast<int>(csv::Type::kLocalTime);
    m.attr("UTC_TIME") = static_cast<int>(csv::Type::kUtcTime);
    m.attr("OTHER_NUMBER") = csv::kOtherNumber;
    m.attr("NO_TIME") = csv::kNoTime;
    m.attr("OTHER_TIME") = csv::kOtherTime;
    m.def("read", read_csv_columns);
}

}  // namespace birdcore::bindings
