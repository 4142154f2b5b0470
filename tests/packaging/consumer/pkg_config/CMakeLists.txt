# Each way that CMake offers to use a .pc file.
cmake_minimum_required(VERSION 3.16)
project(consumer C)
find_package(PkgConfig REQUIRED)
pkg_check_modules(TIER REQUIRED IMPORTED_TARGET tieralloc-malloc)

foreach(way imported LINK_LIBRARIES LDFLAGS LIBRARIES)
  add_executable(${way} ../unaware.c)
  target_link_libraries(${way} PRIVATE ${TIER_${way}})
endforeach()
target_link_libraries(imported PRIVATE PkgConfig::TIER)
target_link_directories(LIBRARIES PRIVATE ${TIER_LIBRARY_DIRS})
