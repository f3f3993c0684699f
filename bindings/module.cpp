#include <birdcore/version.hpp>
#include <stdexcept>

#include "common.hpp"
#include "dsp/simd.hpp"

namespace py = pybind11;
using namespace birdcore;

namespace {

void raise_usage_error(std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param)
    try {
        if (thrown) std::rethrow_exception(thrown);
    } catch (const std::invalid_argument& error) {
        // A message may quote bytes from a file that is not text.
        const auto text = py::bytes(error.what()).attr("decode")("utf-8", "replace");
        py::set_error(py::module_::import("birdcore.errors").attr("UsageError"), text);
    }
}

}  // namespace

PYBIND11_MODULE(_core, core) {
    py::register_local_exception_translator(raise_usage_error);
    core.def("version", version);
    core.def("simd_level", [] { return to_string(simd_level()); });
    core.def("set_simd_level", set_simd_level, py::arg("name"));
    core.def("available_simd_levels", [] {
        std::vector<std::string> names;
        for (const SimdLevel level : available_simd_levels()) names.push_back(to_string(level));
        return names;
    });
    for (const auto& [name, bind] : bindings::areas()) {
        py::module_ area = core.def_submodule(name.c_str());
        bind(area);
    }
}
