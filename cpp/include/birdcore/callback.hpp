#pragma once

#include <concepts>
#include <memory>
#include <type_traits>

namespace birdcore {

/// A borrowed function to which a processor hands its results. Unlike std::function it never
/// allocates. It does not own the callable, so write the lambda in the call that takes it.
/// The callable must not throw. A default-constructed Callback does nothing.
template <typename... Args>
class Callback {
public:
    Callback() = default;

    template <std::invocable<Args...> F>
        requires(!std::same_as<std::remove_cvref_t<F>, Callback>)
    Callback(F&& callable) noexcept  // NOLINT(bugprone-forwarding-reference-overload)
        : callable_(std::addressof(callable)), call_([](const void* f, Args... args) {
              (*static_cast<std::remove_reference_t<F>*>(const_cast<void*>(f)))(args...);
          }) {}

    void operator()(Args... args) const {
        if (call_ != nullptr) call_(callable_, args...);
    }

private:
    const void* callable_ = nullptr;
    void (*call_)(const void*, Args...) = nullptr;
};

}  // namespace birdcore
