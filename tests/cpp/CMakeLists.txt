# LAPACK comes from the scipy-openblas32 package of the Python named by Python_EXECUTABLE.
find_package(Python REQUIRED COMPONENTS Interpreter)
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import scipy_openblas32 as blas; print(blas.get_lib_dir())"
  OUTPUT_VARIABLE openblas_dir OUTPUT_STRIP_TRAILING_WHITESPACE RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "The C++ tests need: ${Python_EXECUTABLE} -m pip install scipy-openblas32")
endif()
find_library(openblas NAMES scipy_openblas libscipy_openblas PATHS ${openblas_dir}
             NO_DEFAULT_PATH REQUIRED)

file(GLOB test_sources CONFIGURE_DEPENDS *.cpp)
add_executable(ascpd_tests ${test_sources})
target_link_libraries(ascpd_tests PRIVATE ascpd_core ${openblas})
# The library under test keeps its own optimization; the tests compile faster with little.
target_compile_options(ascpd_tests PRIVATE ${gnu}-O1)
set_source_files_properties(wide_kernels.cpp PROPERTIES COMPILE_OPTIONS ${gnu}-Wno-psabi)

foreach(prefix kernels convert linalg sources sparse losses inner methods parafac2 prox team)
  add_test(NAME ${prefix} COMMAND ascpd_tests ${prefix}_)
  set_tests_properties(${prefix} PROPERTIES ENVIRONMENT OPENBLAS_NUM_THREADS=1)
endforeach()
