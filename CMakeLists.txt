cmake_minimum_required(VERSION 3.24...4.1)
project(birdcore VERSION 0.1.0 LANGUAGES CXX)

option(BIRDCORE_PYTHON "Build the Python extension module" OFF)
option(BIRDCORE_TESTS "Build the C++ tests" OFF)
option(BIRDCORE_INSTALL "Install the C++ and C libraries" ${PROJECT_IS_TOP_LEVEL})
set(BIRDCORE_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "birdcore's kernels need GCC or Clang. On Windows use MinGW-w64.")
endif()
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  # Unoptimised kernels are too slow for real time. A parent project's own type is left alone.
  add_compile_options(-O3 -DNDEBUG)
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Without contraction, arithmetic is what the source says on every compiler and CPU.
add_compile_options(-Wall -Wextra -Wno-missing-field-initializers -Wno-psabi
                    -ffp-contract=off -fno-math-errno)
if(BIRDCORE_SANITIZE)
  add_compile_options(-fsanitize=${BIRDCORE_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${BIRDCORE_SANITIZE})
endif()

if(BIRDCORE_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
find_package(Threads REQUIRED)
include(GNUInstallDirs)
include(cmake/Eigen.cmake)
include(cmake/Kernels.cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/src/*.cpp)
set(kernels ${sources})
list(FILTER kernels INCLUDE REGEX "_kernels\\.cpp$")
list(FILTER sources EXCLUDE REGEX "(_kernels|/c_api)\\.cpp$")

add_library(birdcore STATIC ${sources})
add_library(birdcore::birdcore ALIAS birdcore)
target_compile_features(birdcore PUBLIC cxx_std_20)
set(public_includes $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_include_directories(birdcore PUBLIC ${public_includes} PRIVATE cpp/src)
target_include_directories(birdcore SYSTEM PRIVATE ${BIRDCORE_EIGEN_INCLUDE_DIR})
target_link_libraries(birdcore PUBLIC Threads::Threads)
set_source_files_properties(cpp/src/version.cpp PROPERTIES
  COMPILE_DEFINITIONS BIRDCORE_VERSION="${PROJECT_VERSION}")
birdcore_add_kernels(birdcore ${kernels})

add_library(birdcore_c SHARED cpp/src/c_api.cpp)
add_library(birdcore::c ALIAS birdcore_c)
set_target_properties(birdcore_c PROPERTIES EXPORT_NAME c VERSION ${PROJECT_VERSION} SOVERSION 1)
target_include_directories(birdcore_c PUBLIC ${public_includes})
target_link_libraries(birdcore_c PRIVATE birdcore)
if(MINGW)
  target_link_options(birdcore_c PRIVATE -static)  # one DLL, with no compiler runtime beside it
endif()

if(BIRDCORE_INSTALL)
  include(cmake/Install.cmake)
endif()

if(BIRDCORE_PYTHON)
  execute_process(COMMAND ${Python_EXECUTABLE} -m pybind11 --cmakedir
    OUTPUT_VARIABLE pybind11_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  target_include_directories(_core PRIVATE cpp/src)
  target_link_libraries(_core PRIVATE birdcore)
  # The bindings are glue, and slow to compile: optimise lightly, and instantiate pybind11 seldom.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 6)
  target_compile_options(_core PRIVATE -O1)
  install(TARGETS _core LIBRARY DESTINATION birdcore COMPONENT python EXCLUDE_FROM_ALL)
endif()

if(BIRDCORE_TESTS)
  include(cmake/Tests.cmake)
endif()
