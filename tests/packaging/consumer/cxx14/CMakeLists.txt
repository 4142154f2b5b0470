# The sized API's targets raise the standard. Replacing malloc leaves it alone.
enable_language(CXX)
set(CMAKE_CXX_STANDARD 14)

foreach(target tieralloc tieralloc_static malloc malloc_static)
  add_executable(cxx_${target} program.cc)
  target_link_libraries(cxx_${target} PRIVATE tieralloc::${target})
  if(target MATCHES "^tieralloc")
    target_compile_definitions(cxx_${target} PRIVATE SIZED)
  endif()
endforeach()
