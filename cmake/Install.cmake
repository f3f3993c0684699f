# The package that find_package(birdcore) reads: birdcore::birdcore for C++ and birdcore::c for C.
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/birdcore)

install(TARGETS birdcore birdcore_c EXPORT birdcoreTargets)
install(DIRECTORY cpp/include/birdcore TYPE INCLUDE)
install(EXPORT birdcoreTargets NAMESPACE birdcore:: DESTINATION ${package_dir})

# What is released keeps working, so any later version will do.
write_basic_package_version_file(birdcoreConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/birdcoreConfig.cmake ${PROJECT_BINARY_DIR}/birdcoreConfigVersion.cmake
        DESTINATION ${package_dir})
