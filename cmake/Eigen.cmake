# Sets BIRDCORE_EIGEN_INCLUDE_DIR. Eigen is compiled into the library and appears in no public
# header, so it is an include folder here and never a link dependency of the installed package.

if(NOT BIRDCORE_EIGEN_INCLUDE_DIR AND Python_EXECUTABLE)
  # The pinned build requirement. Asking find_package first could pick a system copy instead.
  execute_process(COMMAND ${Python_EXECUTABLE} -c
    "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix').as_posix())"
    OUTPUT_VARIABLE prefix OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed ERROR_QUIET)
  if(NOT failed)
    set(BIRDCORE_EIGEN_INCLUDE_DIR ${prefix}/include/eigen3)
  endif()
endif()

if(NOT BIRDCORE_EIGEN_INCLUDE_DIR)
  find_package(Eigen3 3.4 CONFIG QUIET)
  if(TARGET Eigen3::Eigen)
    get_target_property(BIRDCORE_EIGEN_INCLUDE_DIR Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
  else()
    include(FetchContent)
    # SOURCE_SUBDIR names no real folder, so that Eigen's own build is left out.
    FetchContent_Declare(birdcore_eigen GIT_REPOSITORY https://gitlab.com/libeigen/eigen.git
                         GIT_TAG 3.4.1 GIT_SHALLOW ON SOURCE_SUBDIR headers-only)
    FetchContent_MakeAvailable(birdcore_eigen)
    set(BIRDCORE_EIGEN_INCLUDE_DIR ${birdcore_eigen_SOURCE_DIR})
  endif()
endif()
