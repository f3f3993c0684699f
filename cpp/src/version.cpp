#include <birdcore/version.hpp>

namespace birdcore {

const char* version() noexcept { return BIRDCORE_VERSION; }

}  // namespace birdcore
