// What the binding files share: registration and passing arrays without copies.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <map>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

namespace birdcore::bindings {

namespace py = pybind11;

/// The areas of birdcore._core, by name.
inline std::map<std::string, void (*)(py::module_&)>& areas() {
    static std::map<std::string, void (*)(py::module_&)> registered;
    return registered;
}

/// Borrows a one-dimensional, contiguous array of T. Anything else raises a TypeError that says
/// how to convert it: a silent copy would hide an allocation in the caller's loop.
template <typename T = float>
std::span<const T> borrow(const py::handle& object, const char* name) {
    if (py::array_t<T, py::array::c_style>::check_(object)) {
        const auto array = py::reinterpret_borrow<py::array>(object);
        if (array.ndim() == 1) {
            return {static_cast<const T*>(array.data()), static_cast<std::size_t>(array.shape(0))};
        }
    }
    const py::str advice(
        "{0} must be a one-dimensional, contiguous {1} array; take one channel and convert it "
        "with numpy.ascontiguousarray({0}, dtype='{1}')");
    throw py::type_error(advice.format(name, py::dtype::of<T>()).template cast<std::string>());
}

/// Hands a vector to numpy, which then owns it. The default shape is one-dimensional.
template <typename T>
py::array_t<T> to_array(std::vector<T>&& values, std::vector<py::ssize_t> shape = {}) {
    auto* owned = new std::vector<T>(std::move(values));
    const py::capsule owner(owned, [](void* p) { delete static_cast<std::vector<T>*>(p); });
    if (shape.empty()) shape = {static_cast<py::ssize_t>(owned->size())};
    return py::array_t<T>(shape, owned->data(), owner);
}

/// Releases the GIL for a long block. For a short one, winning it back could take far longer
/// than the work.
class ReleaseGilIfLong {
public:
    explicit ReleaseGilIfLong(std::size_t n_samples) {
        if (n_samples >= 4096) released_.emplace();
    }

private:
    std::optional<py::gil_scoped_release> released_;
};

/// Refuses a second thread while the first has released the GIL inside a processor.
/// Construct it, with the GIL held, on a flag that belongs to that processor.
class OneThreadAtATime {
public:
    explicit OneThreadAtATime(bool& busy) : busy_(busy) {
        if (busy)
            throw std::runtime_error("another thread is using this object; give each its own");
        busy = true;
    }
    ~OneThreadAtATime() { busy_ = false; }
    OneThreadAtATime(const OneThreadAtATime&) = delete;
    OneThreadAtATime& operator=(const OneThreadAtATime&) = delete;

private:
    bool& busy_;
};

}  // namespace birdcore::bindings

/// Begins the function that fills the submodule birdcore._core.<area>.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define BIRDCORE_BINDINGS(area, module)                                 \
    static void bind_##area(pybind11::module_&);                        \
    static const bool registered_##area =                               \
        birdcore::bindings::areas().emplace(#area, bind_##area).second; \
    static void bind_##area(pybind11::module_& module)
// NOLINTEND(bugprone-macro-parentheses)
