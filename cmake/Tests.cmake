# The C++ tests, which use Catch2 2: the pinned copy that make installs, or else the system's.
enable_testing()

if(Python_EXECUTABLE)
  execute_process(COMMAND ${Python_EXECUTABLE} -c "import catch2; print(catch2.INCLUDE_DIR)"
    OUTPUT_VARIABLE pinned_catch2 OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
find_path(BIRDCORE_CATCH2_INCLUDE_DIR catch2/catch.hpp HINTS ${pinned_catch2}
          NO_CMAKE_FIND_ROOT_PATH)
if(NOT BIRDCORE_CATCH2_INCLUDE_DIR)
  message(FATAL_ERROR "The C++ tests need catch2/catch.hpp, version 2. `make test` installs it.")
endif()

function(birdcore_add_tests target)
  add_executable(${target} ${ARGN})
  target_include_directories(${target} PRIVATE cpp/src tests/cpp firmware)
  target_include_directories(${target} SYSTEM PRIVATE ${BIRDCORE_CATCH2_INCLUDE_DIR})
  target_link_libraries(${target} PRIVATE birdcore)
endfunction()

file(GLOB_RECURSE tests CONFIGURE_DEPENDS tests/cpp/*.cpp)
birdcore_add_tests(birdcore_tests ${tests})
target_compile_options(birdcore_tests PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)
set_source_files_properties(tests/cpp/main.cpp PROPERTIES COMPILE_OPTIONS -O0)  # slow to compile

# ctest asks the program for its tests each time it runs, so that it lists every one.
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/list_tests.cmake CONTENT [[
set(program "$<TARGET_PROPERTY:birdcore_tests,CROSSCOMPILING_EMULATOR>" "$<TARGET_FILE:birdcore_tests>")
execute_process(COMMAND ${program} --list-test-names-only OUTPUT_VARIABLE listed)
string(REGEX MATCHALL "[^\r\n]+" names "${listed}")
foreach(name ${names})
  string(REPLACE "," "\\," filter "${name}")  # To Catch2, a comma means "or".
  add_test("${name}" ${program} "${filter}" --warn NoTests)
endforeach()
]])
set_property(DIRECTORY APPEND PROPERTY TEST_INCLUDE_FILES ${PROJECT_BINARY_DIR}/list_tests.cmake)

# Only the rig's code is shared between threads, so only it is compiled again for ThreadSanitizer.
file(GLOB_RECURSE threaded CONFIGURE_DEPENDS cpp/src/rig/*.cpp tests/cpp/rig/*.cpp)
birdcore_add_tests(birdcore_thread_tests EXCLUDE_FROM_ALL
                   ${threaded} tests/cpp/main.cpp tests/cpp/allocation_counter.cpp)
target_compile_options(birdcore_thread_tests PRIVATE -O0 -g1 -fsanitize=thread)
target_link_options(birdcore_thread_tests PRIVATE -fsanitize=thread)
