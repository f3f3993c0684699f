# A project that embeds birdcore. Copy it as the start of your own.
cmake_minimum_required(VERSION 3.24)
project(birdcore_examples LANGUAGES C CXX)

set(BIRDCORE_SOURCE "" CACHE PATH "Build birdcore from this checkout instead of finding it")
if(BIRDCORE_SOURCE)
  add_subdirectory(${BIRDCORE_SOURCE} birdcore)
else()
  find_package(birdcore 0.1 REQUIRED)
endif()

add_executable(answer_back answer_back.cpp)
target_link_libraries(answer_back PRIVATE birdcore::birdcore)

add_executable(detect_from_c detect_from_c.c)
target_link_libraries(detect_from_c PRIVATE birdcore::c)
